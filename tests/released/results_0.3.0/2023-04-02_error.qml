<!DOCTYPE qgis>
<!-- Written by NL-FCTN -->
<qgis version="3.22" styleCategories="Symbology|Temporal">
<temporal enabled="1" mode="0" fetchMode="0">
<fixedRange><start>2023-04-02T00:00:00Z</start><end>2023-04-06T23:59:59Z</end></fixedRange>
</temporal>
<pipe><rasterrenderer type="singlebandpseudocolor" opacity="1" alphaBand="-1" band="1" classificationMin="0" classificationMax="141.56"><minMaxOrigin><limits>None</limits></minMaxOrigin><rastershader><colorrampshader colorRampType="INTERPOLATED" clip="0" minimumValue="0" maximumValue="141.56"><item value="0" color="#000000" alpha="0" label="known"/><item value="0.14156" color="#fff5be" alpha="255" label="0.142"/><item value="47.281039" color="#faa53c" alpha="255" label="47.3"/><item value="94.420518" color="#cd2d37" alpha="255" label="94.4"/><item value="141.56" color="#4b0a50" alpha="255" label="142"/></colorrampshader></rastershader></rasterrenderer></pipe>
</qgis>
