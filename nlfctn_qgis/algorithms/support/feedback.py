from __future__ import annotations

import threading

from qgis.core import QgsApplication, QgsProcessingFeedback

from ...core import Feedback
from ...redaction import redacted


class ProcessingFeedback(Feedback):
    def __init__(self, feedback: QgsProcessingFeedback) -> None:
        self.feedback, self.shown = feedback, 0.0
        self.in_terminal = QgsApplication.platform() == "qgis_process"

    def progress(self, fraction: float) -> None:
        if fraction >= min(self.shown + 0.001, 1):
            self.shown = fraction
            self.feedback.setProgress(100 * fraction)

    def info(self, message: str) -> None:
        self.feedback.pushInfo(redacted(message))

    def debug(self, message: str) -> None:
        self.feedback.pushDebugInfo(redacted(message))

    def warn(self, message: str) -> None:
        self.feedback.pushWarning(redacted(message))

    def cancelled(self) -> bool:
        # Ctrl+C reaches qgis_process as an event, for which it looks only when progress is shown.
        if self.in_terminal and threading.current_thread() is threading.main_thread():
            QgsApplication.processEvents()
        return self.feedback.isCanceled()
