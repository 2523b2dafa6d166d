"""The XDMF files that tell ParaView where the HDF5 data is: one whole grid for each time."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from pathlib import Path
from xml.etree import ElementTree

from femal.errors import InputError
from femal.output import files

TOPOLOGIES = {
    "interval": ("Polyline", 2),
    "triangle": ("Triangle", 3),
    "quadrilateral": ("Quadrilateral", 4),
    "tetrahedron": ("Tetrahedron", 4),
    "hexahedron": ("Hexahedron", 8),
}
_HEAD = '<?xml version="1.0" encoding="UTF-8"?>\n<Xdmf Version="3.0">\n<Domain>\n'
_TAIL = "</Domain>\n</Xdmf>\n"
_SERIES = '<Grid Name="fields" GridType="Collection" CollectionType="Temporal">\n'
_SERIES_TAIL = f"</Grid>\n{_TAIL}"
# Up to this many snapshots, the file is replaced atomically each time. That takes quadratic time,
# so later grids are appended in place.
_REWRITTEN = 500


@dataclass(frozen=True)
class XdmfGrid:
    """Writes the XML of a grid on one mesh. Each array is given by name, as "file:/dataset"."""

    cell_type: str
    nodes: int
    cells: int

    def xml(self, time: float, at_nodes: Mapping[str, str], at_cells: Mapping[str, str]) -> str:
        topology, corners = TOPOLOGIES[self.cell_type]
        lines = [
            '<Grid Name="mesh" GridType="Uniform">',
            f'<Time Value="{float(time)!r}"/>',
            f'<Topology TopologyType="{topology}" NumberOfElements="{self.cells}" '
            f'NodesPerElement="{corners}">'
            f"{_item(f'{self.cells} {corners}', f'{files.MESH_DATA}:/cells', 'Int')}</Topology>",
            '<Geometry GeometryType="XYZ">'
            f"{_item(f'{self.nodes} 3', f'{files.MESH_DATA}:/points')}</Geometry>",
        ]
        for centre, count, kind, arrays in (
            ("Node", self.nodes, "Float", at_nodes),
            ("Cell", self.cells, "Int", at_cells),
        ):
            lines += [
                f'<Attribute Name="{escape(name)}" AttributeType="Scalar" Center="{centre}">'
                f"{_item(str(count), source, kind)}</Attribute>"
                for name, source in arrays.items()
            ]
        return "\n  ".join(lines) + "\n</Grid>\n"


class XdmfSeries:
    """A growing XDMF time series of grids. PyVista needs a series even for a single grid."""

    def __init__(self, path: Path, grids: list[str]) -> None:
        self._path, self._grids = path, grids
        if grids:
            self._rewrite(forced=True)

    def append(self, grid: str) -> None:
        self._grids.append(grid)
        if len(self._grids) <= _REWRITTEN:
            self._rewrite(forced=False)
        else:
            files.overwrite_end(self._path, grid + _SERIES_TAIL, back=len(_SERIES_TAIL))

    def _rewrite(self, forced: bool) -> None:
        files.write_text(self._path, _HEAD + _SERIES + "".join(self._grids) + _SERIES_TAIL, forced)


def read_grids(path: Path) -> list[tuple[float, dict[str, str]]]:
    """Return each grid's time, and the "file:/dataset" of each of its nodal arrays."""
    try:
        grids = ElementTree.parse(path).findall(".//Grid[@GridType='Uniform']")
    except (OSError, ElementTree.ParseError) as error:
        raise InputError(f"is missing or damaged ({error})", file=path) from error
    return [
        (
            next((float(time.attrib["Value"]) for time in grid.iter("Time")), 0.0),
            {
                a.attrib["Name"]: a.findtext("DataItem", "")
                for a in grid.findall("Attribute[@Center='Node']")
            },
        )
        for grid in grids
    ]


def _item(shape: str, source: str, kind: str = "Float") -> str:
    precision = 8 if kind == "Float" else 4
    return (
        f'<DataItem Dimensions="{shape}" NumberType="{kind}" Precision="{precision}" Format="HDF">'
        f"{source}</DataItem>"
    )
