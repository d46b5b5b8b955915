"""Shapes as a user draws them, in the pixels of the generated rasters."""

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsFeature,
    QgsGeometry,
    QgsProject,
    QgsVectorLayer,
)

from scripts.rasters import TRANSFORM

X, Y = TRANSFORM[::3]


def polygons(crs, *shapes, kind="MultiPolygon"):
    layer = QgsVectorLayer(f"{kind}?crs={crs}&field=id:integer", "drawn", "memory")
    change = QgsCoordinateTransform(
        QgsCoordinateReferenceSystem("EPSG:32633"), layer.crs(), QgsProject.instance()
    )
    for number, wkt in enumerate(shapes):
        feature, geometry = QgsFeature(layer.fields()), QgsGeometry.fromWkt(wkt)
        geometry.transform(change)
        feature.setGeometry(geometry)
        feature.setAttributes([number])
        layer.dataProvider().addFeature(feature)
    return layer


def ring(*pixels):
    return (
        "(("
        + ",".join(f"{X + 10 * column} {Y - 10 * row}" for row, column in (*pixels, pixels[0]))
        + "))"
    )


def box(top, left, bottom, right):
    return ring((top, left), (top, right), (bottom, right), (bottom, left))


def centre(row, column):
    return f"{X + 10 * column + 5} {Y - 10 * row - 5}"
