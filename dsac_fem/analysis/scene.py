"""One snapshot as an image, rendered off screen by PyVista."""

import ctypes.util
import os
import sys
from typing import Any

import numpy as np

from ..errors import RunError
from .appearance import Appearance
from .borders import region_borders
from .colours import Shading, grain_colours
from .sampling import cells_of
from .view import View

BORDER = "#22c55e"
_INTERFACE = "#e8b23a"
_FRONT = "#38bdf8"  # the interface, on the colours of another field
_OUTLINE = "#333333"
_PIXELS, _SMALLEST_CELL = 640, 6


class Scene:
    """Colour on curves, surfaces and slices; in a solid, the interface inside the outline.

    Grains are shown on the outside of a solid. The projection is parallel, so one scale holds for
    the whole image.

    Attributes:
        width: The length that the image spans.
        aspect: Its height over its width.
        frame: The directions to the right, upwards, and to the camera.
        key: The colour of each thing drawn that the colour bar does not explain.
    """

    def __init__(
        self,
        grid: Any,
        shading: Shading,
        wells: tuple[float, float],
        shows_cells: bool,
        view: View,
        appearance: Appearance,
    ) -> None:
        _choose_renderer()
        import pyvista

        self._level = level = sum(wells) / 2
        self._shows_cells, self.view, self.shading = shows_cells, view, shading
        self.shows_grains, self.appearance = shading.has_grains, appearance
        self._shows_front = shading.field != "phi" and not shading.has_grains
        self._colouring: dict[str, Any] = {"show_scalar_bar": False} | (
            {"scalars": "colour", "rgb": True}
            if self.shows_grains
            else {"scalars": shading.field, "cmap": shading.colours, "clim": shading.limits}
        )
        self._dimension = grid.get_cell(0).dimension
        self._is_planar = self._dimension < 3 and np.ptp(grid.points[:, 2]) < 1e-9 * grid.length
        self.frame = view.frame(self._is_planar)
        if appearance.y_down and not view.angles and (self._is_planar or view.axis == 2):
            self.frame = self.frame * [1, -1, -1]
        self.key: dict[str, str] = {}
        # In a solid, φ is shown by its interface. Any other field needs the outside, or a slice.
        is_phase = shading.field == "phi" and "grain" not in grid.point_data
        self._is_hollow = self._dimension == 3 and view.axis is None and is_phase
        if self._is_hollow or (self._shows_front and self._dimension > 1):
            shown = level if abs(level) > 1e-9 * (wells[1] - wells[0]) else 0
            self.key[f"interface, φ = {shown:.3g}"] = _INTERFACE if self._is_hollow else _FRONT

        seen = grid.points @ self.frame.T
        across, up, _ = np.ptp(seen, axis=0)
        self._centre = (seen.min(axis=0) + seen.max(axis=0)) / 2 @ self.frame
        self._length = grid.length
        height = round(_PIXELS * np.clip(up / max(across, 1e-9 * grid.length), 0.25, 2))
        self.aspect = height / _PIXELS
        self.width = float(1.04 * max(across, up / self.aspect))
        self._plotter = pyvista.Plotter(off_screen=True, window_size=[_PIXELS, height])
        self._plotter.set_background("white")
        self._plotter.enable_parallel_projection()

    def render(self, grid: Any) -> np.ndarray:
        plotter = self._plotter
        plotter.renderer.clear_actors()
        if self.shows_grains:
            grid = grid.copy(deep=False)
            grid.cell_data.pop("region", None)  # the groups of cells are often the first grains
        if self.view.axis is not None:
            self._draw_sheet(self._scaled(self._cut(grid)), is_lit=False)
            if self.view.angles:
                self._draw_outline(_surface(self._scaled(grid)))
        elif self._is_hollow:
            self._draw_solid(self._scaled(grid))
        elif self._dimension > 1:
            self._draw_sheet(self._scaled(grid), is_lit=not self._is_planar)
        else:
            curve = self._coloured(self._scaled(grid))
            plotter.add_mesh(curve, **self._colouring, lighting=False, line_width=6)
            self._draw_borders(curve)
        plotter.camera_position = [tuple(3 * self.frame[2]), (0, 0, 0), tuple(self.frame[1])]
        plotter.camera.parallel_scale = self.width * self.aspect / self._length / 2
        plotter.renderer.ResetCameraClippingRange()
        plotter.render()
        return plotter.screenshot(return_img=True)

    def close(self) -> None:
        self._plotter.close()

    def _scaled(self, grid: Any) -> Any:
        """VTK renders in single precision, so the mesh is brought to unit size at the origin."""
        grid = grid.copy()
        grid.points = (grid.points - self._centre) / self._length
        return grid

    def _cut(self, grid: Any) -> Any:
        """Ids are never interpolated, so each point of a slice gets that of the nearest vertex."""
        from scipy.spatial import KDTree

        cut = self.view.cut(grid)
        if self.shows_grains:
            nearest = KDTree(grid.points, balanced_tree=False).query(cut.points)[1]
            cut.point_data["grain"] = np.asarray(grid["grain"])[nearest]
        return cut

    def _coloured(self, grid: Any) -> Any:
        """A surface or a curve, with the colours of its grains if those are shown."""
        if self.shows_grains:
            grid = grid.triangulate() if self._dimension == 3 else grid
            cells, own = cells_of(grid.cast_to_unstructured_grid()), self.appearance.orientations
            grid.point_data["colour"] = grain_colours(grid, cells, self.shading, own)
        return grid

    def _draw_sheet(self, grid: Any, is_lit: bool) -> None:
        surface = self._coloured(_surface(grid))
        shading = {"lighting": is_lit, "smooth_shading": is_lit, "ambient": 0.3 * is_lit}
        if self._dimension == 3:  # it may have sharp edges
            shading["smooth_shading"], surface.point_data.active_normals_name = False, None
        self._plotter.add_mesh(surface, **self._colouring, **shading)
        self._draw_outline(surface, has_creases=self.view.axis is None)
        if self._shows_front:
            front = surface.contour([self._level], scalars="phi")
            if front.n_cells:
                front.points = front.points + 2e-3 * self.frame[2]
                self._plotter.add_mesh(front, color=_FRONT, line_width=1.5, lighting=False)
        elif self._shows_cells:
            # Both phases are dark. Grains are light, and have fine cells nearly all over.
            self._draw_cells(surface, *(("black", 0.1) if self.shows_grains else ("white", 0.45)))
        self._draw_borders(grid)

    def _draw_solid(self, grid: Any) -> None:
        interface, surface = grid.contour([self._level], scalars="phi"), _surface(grid)
        if interface.n_cells:
            self._plotter.add_mesh(interface, color=_INTERFACE, smooth_shading=True, ambient=0.25)
        self._plotter.add_mesh(surface, **self._colouring, opacity=0.12, lighting=False)
        self._draw_outline(surface)
        if self._shows_cells:  # only those on the far walls, which leave the interface in view
            surface = surface.compute_normals(point_normals=False, auto_orient_normals=True)
            is_far = surface.cell_data["Normals"] @ self.frame[2] < 0
            self._draw_cells(surface.extract_cells(is_far), "black", 0.45)
        self._draw_borders(grid)

    def _draw_outline(self, surface: Any, has_creases: bool = True) -> None:
        edges = surface.extract_feature_edges(
            40, feature_edges=has_creases, non_manifold_edges=False, manifold_edges=False
        )
        if edges.n_cells:
            self._plotter.add_mesh(edges, color=_OUTLINE, line_width=1.5, lighting=False)

    def _draw_cells(self, surface: Any, colour: str, opacity: float) -> None:
        """The edges of cells of a few pixels would only wash out the colours."""
        areas = surface.compute_cell_sizes(length=False, volume=False).cell_data["Area"]
        pixels = np.sqrt(2 * areas) * self._length / self.width * _PIXELS
        if (is_large := pixels > _SMALLEST_CELL).any():
            style = {"color": colour, "opacity": opacity, "line_width": 1, "lighting": False}
            self._plotter.add_mesh(surface.extract_cells(is_large).extract_all_edges(), **style)

    def _draw_borders(self, grid: Any) -> None:
        import pyvista

        facets = region_borders(grid)
        if not len(facets):
            return
        self.key["region border"] = BORDER
        corners = facets.shape[1]
        cells = {("verts", "lines", "faces")[corners - 1]: np.insert(facets, 0, corners, axis=1)}
        lifted = grid.points + 2e-3 * self.frame[2]  # or the cells would hide a part of them
        self._plotter.add_mesh(
            pyvista.PolyData(lifted, **cells),
            color=BORDER,
            opacity=0.25 if corners == 3 else 1,
            line_width=3,
            point_size=12,
            lighting=False,
        )


def _surface(grid: Any) -> Any:
    """With its cells turned alike: neighbours that face opposite ways would show as a crease."""
    surface = grid.extract_surface(algorithm="dataset_surface")
    return surface.compute_normals(cell_normals=False, consistent_normals=True)


def _choose_renderer() -> None:
    """Without a display VTK needs EGL or OSMesa, and crashes if it has neither."""
    if sys.platform != "linux" or "VTK_DEFAULT_OPENGL_WINDOW" in os.environ:
        return
    found = ctypes.util.find_library
    if found("EGL") and (found("EGL_mesa") or found("EGL_nvidia")):
        os.environ["VTK_DEFAULT_OPENGL_WINDOW"] = "vtkEGLRenderWindow"
    elif found("OSMesa"):
        os.environ["VTK_DEFAULT_OPENGL_WINDOW"] = "vtkOSOpenGLRenderWindow"
    elif not os.environ.get("DISPLAY"):
        raise RunError(
            "pictures need EGL or OSMesa. On Debian or Ubuntu: "
            "sudo apt-get install libegl1 libegl-mesa0 libgl1-mesa-dri"
        )
