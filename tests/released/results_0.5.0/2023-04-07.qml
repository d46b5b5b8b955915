<!DOCTYPE qgis>
<!-- Written by NL-FCTN -->
<qgis version="3.22" styleCategories="Symbology|Temporal">
<temporal enabled="1" mode="0" fetchMode="0">
<fixedRange><start>2023-04-07T00:00:00Z</start><end>2023-04-11T23:59:59Z</end></fixedRange>
</temporal>
<pipe><rasterrenderer type="multibandcolor" opacity="1" alphaBand="-1" redBand="3" greenBand="2" blueBand="1" gradient="BlackToWhite"><minMaxOrigin><limits>None</limits></minMaxOrigin><redContrastEnhancement><minValue>0.032628</minValue><maxValue>0.169572</maxValue><algorithm>StretchToMinimumMaximum</algorithm></redContrastEnhancement><greenContrastEnhancement><minValue>0.032628</minValue><maxValue>0.169572</maxValue><algorithm>StretchToMinimumMaximum</algorithm></greenContrastEnhancement><blueContrastEnhancement><minValue>0.032628</minValue><maxValue>0.169572</maxValue><algorithm>StretchToMinimumMaximum</algorithm></blueContrastEnhancement></rasterrenderer></pipe>
</qgis>
