"""One snapshot as an image, rendered off screen by PyVista."""

import ctypes.util
import os
import sys
from typing import Any

import numpy as np

from ..errors import RunError

COLOURS = "RdBu_r"
_PIXELS = 640
_OUTLINE = "#333333"
_TO_CAMERA = (0.55, -1, 0.7)


class Scene:
    """Colour on curves and surfaces; in a solid, the interface inside the outline."""

    def __init__(
        self, grid: Any, scale: tuple[float, float], level: float, shows_cells: bool = False
    ) -> None:
        _choose_renderer()
        import pyvista

        self._level, self._shows_cells = level, shows_cells
        self._colouring = {
            "scalars": "phi",
            "cmap": COLOURS,
            "clim": scale,
            "show_scalar_bar": False,
        }
        # VTK renders in single precision, so the mesh is brought to unit size around the origin.
        self._centre, self._length = np.array(grid.center), grid.length
        sides = np.ptp(grid.points, axis=0) / grid.length
        self._dimension = grid.get_cell(0).dimension
        self._is_flat = self._dimension < 3 and sides[2] < 1e-9
        self.aspect = (
            float(np.clip(sides[1] / max(sides[0], 1e-9), 0.25, 2)) if self._is_flat else 0.9
        )
        self._half_height = 0.52 * max(sides[1], sides[0] * self.aspect)
        size = [_PIXELS, round(_PIXELS * self.aspect)]
        self._plotter = pyvista.Plotter(off_screen=True, window_size=size)
        self._plotter.set_background("white")
        self._is_aimed = False

    def render(self, grid: Any) -> np.ndarray:
        plotter = self._plotter
        plotter.renderer.clear_actors()
        grid.points = (grid.points - self._centre) / self._length
        surface = grid.extract_surface(algorithm="dataset_surface")
        if self._dimension > 1:  # neighbours that face opposite ways would show as a sharp edge
            surface = surface.compute_normals(cell_normals=False, consistent_normals=True)
        if self._dimension == 3:
            interface = grid.contour([self._level], scalars="phi")
            if interface.n_cells:
                plotter.add_mesh(interface, color="#e8b23a", smooth_shading=True, ambient=0.25)
            plotter.add_mesh(surface, **self._colouring, opacity=0.12, lighting=False)
        else:
            lit = self._dimension == 2 and not self._is_flat
            shading = {"lighting": lit, "smooth_shading": lit, "ambient": 0.3 * lit}
            plotter.add_mesh(surface, **self._colouring, **shading, line_width=6)
        if self._dimension > 1:
            edges = surface.extract_feature_edges(
                40, non_manifold_edges=False, manifold_edges=False
            )
            if edges.n_cells:
                plotter.add_mesh(edges, color=_OUTLINE, line_width=1.5, lighting=False)
            if self._shows_cells:
                self._draw_cells(surface)
        if not self._is_aimed:
            self._aim()
        plotter.renderer.ResetCameraClippingRange()
        plotter.render()
        return plotter.screenshot(return_img=True)

    def close(self) -> None:
        self._plotter.close()

    def _draw_cells(self, surface: Any) -> None:
        """Of a solid, only those on the far walls, which leave the interface in view."""
        if self._dimension == 3:
            surface = surface.compute_normals(point_normals=False, auto_orient_normals=True)
            surface = surface.extract_cells(surface.cell_data["Normals"] @ _TO_CAMERA < 0)
        colour = "black" if self._dimension == 3 else "white"  # both phases are dark
        self._plotter.add_mesh(
            surface.extract_all_edges(), color=colour, opacity=0.45, line_width=1, lighting=False
        )

    def _aim(self) -> None:
        self._is_aimed = True
        if self._is_flat:
            self._plotter.view_xy()
            self._plotter.enable_parallel_projection()
            self._plotter.camera.parallel_scale = self._half_height
        else:
            self._plotter.view_vector(_TO_CAMERA, viewup=(0, 0, 1))
            self._plotter.camera.zoom(0.95 if self._dimension == 3 else 1.3)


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
