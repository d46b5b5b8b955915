<!DOCTYPE qgis>
<!-- Written by NL-FCTN -->
<qgis version="3.22" styleCategories="Symbology|Temporal">
<temporal enabled="1" mode="0" fetchMode="0">
<fixedRange><start>2023-04-12T00:00:00Z</start><end>2023-04-16T23:59:59Z</end></fixedRange>
</temporal>
<pipe><rasterrenderer type="paletted" opacity="1" alphaBand="-1" band="4"><minMaxOrigin><limits>None</limits></minMaxOrigin><colorPalette><paletteEntry value="1" color="#e628a0" alpha="150" label="filled"/><paletteEntry value="2" color="#ffaa00" alpha="150" label="missed cloud, replaced"/><paletteEntry value="3" color="#00a096" alpha="150" label="seen by another sensor"/></colorPalette></rasterrenderer></pipe>
</qgis>
