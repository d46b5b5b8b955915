from __future__ import annotations

from qgis.core import QgsProcessingFeedback

from ...core import Feedback
from ...redaction import redacted


class ProcessingFeedback(Feedback):
    def __init__(self, feedback: QgsProcessingFeedback) -> None:
        self.feedback, self.shown = feedback, 0.0

    def progress(self, fraction: float) -> None:
        if fraction >= min(self.shown + 0.001, 1):
            self.shown = fraction
            self.feedback.setProgress(100 * fraction)

    def info(self, message: str) -> None:
        self.feedback.pushInfo(redacted(message))

    def warn(self, message: str) -> None:
        self.feedback.pushWarning(redacted(message))

    def cancelled(self) -> bool:
        return self.feedback.isCanceled()
