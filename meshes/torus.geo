// The surface of a torus. Its volume is deleted, so that gmsh meshes the surface alone.
SetFactory("OpenCASCADE");
Torus(1) = {0, 0, 0, 1, 0.4};
Delete { Volume{1}; }
Mesh.MeshSizeMax = 0.05;
Physical Surface("torus") = {1};
