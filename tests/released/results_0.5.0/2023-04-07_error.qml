<!DOCTYPE qgis>
<!-- Written by NL-FCTN -->
<qgis version="3.22" styleCategories="Symbology|Temporal">
<temporal enabled="1" mode="0" fetchMode="0">
<fixedRange><start>2023-04-07T00:00:00Z</start><end>2023-04-11T23:59:59Z</end></fixedRange>
</temporal>
<pipe><rasterrenderer type="singlebandpseudocolor" opacity="1" alphaBand="-1" band="4" classificationMin="0" classificationMax="31.5"><minMaxOrigin><limits>None</limits></minMaxOrigin><rastershader><colorrampshader colorRampType="INTERPOLATED" clip="0" minimumValue="0" maximumValue="31.5"><item value="0" color="#000000" alpha="0" label="known"/><item value="0.0315" color="#fff5be" alpha="255" label="0.0315"/><item value="10.521" color="#faa53c" alpha="255" label="10.5"/><item value="21.0105" color="#cd2d37" alpha="255" label="21"/><item value="31.5" color="#4b0a50" alpha="255" label="31.5"/></colorrampshader></rastershader></rasterrenderer></pipe>
</qgis>
