<!DOCTYPE qgis>
<!-- Written by NL-FCTN -->
<qgis version="3.22" styleCategories="Symbology|Temporal">
<temporal enabled="1" mode="0" fetchMode="0">
<fixedRange><start>2023-04-07T00:00:00Z</start><end>2023-04-11T23:59:59Z</end></fixedRange>
</temporal>
<pipe><rasterrenderer type="singlebandpseudocolor" opacity="1" alphaBand="-1" band="1" classificationMin="0" classificationMax="30"><minMaxOrigin><limits>None</limits></minMaxOrigin><rastershader><colorrampshader colorRampType="INTERPOLATED" clip="0" minimumValue="0" maximumValue="30"><item value="0" color="#000000" alpha="0" label="known"/><item value="0.03" color="#fff5be" alpha="255" label="0.03"/><item value="10.02" color="#faa53c" alpha="255" label="10"/><item value="20.01" color="#cd2d37" alpha="255" label="20"/><item value="30" color="#4b0a50" alpha="255" label="30"/></colorrampshader></rastershader></rasterrenderer></pipe>
</qgis>
