"""Small gmsh scripts, and saving their meshes as files."""

import contextlib

_OCC = 'SetFactory("OpenCASCADE");\n'
SQUARE = """
Point(1) = {0, 0, 0, 0.2}; Point(2) = {1, 0, 0, 0.2};
Point(3) = {1, 1, 0, 0.2}; Point(4) = {0, 1, 0, 0.2};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {4, 3}; Line(4) = {1, 4};
Curve Loop(1) = {1, 2, -3, -4}; Plane Surface(1) = {1};
"""
NAMES = (
    'Physical Curve("floor", 7) = {1}; Physical Curve(9) = {3}; Physical Surface("all") = {1};\n'
)
PERIODIC = (
    "Periodic Curve{2} = {4} Translate{1, 0, 0}; Periodic Curve{3} = {1} Translate{0, 1, 0};\n"
)
SCRIPTS = {
    "disk": _OCC
    + 'Disk(1) = {0, 0, 0, 1}; Physical Curve("rim") = {1}; Physical Surface(1) = {1};',
    "ball": _OCC + 'Sphere(1) = {0, 0, 0, 1}; Physical Surface("skin") = {1};',
    "sphere": _OCC + "Sphere(1) = {0, 0, 0, 1}; Delete { Volume{1}; }",
    "square": SQUARE + NAMES,
}


@contextlib.contextmanager
def gmsh_model(script, folder, order=1, **options):
    """A gmsh session with the script meshed. Options are those under Mesh."""
    import gmsh

    (folder / "model.geo").write_text(script + "\n")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(folder / "model.geo"))
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(order)
        yield gmsh
    finally:
        gmsh.finalize()


def save(script, path, **options):
    with gmsh_model(script, path.parent, **options) as gmsh:
        gmsh.write(str(path))
    return path
