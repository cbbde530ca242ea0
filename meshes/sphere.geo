// The surface of the unit sphere.
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 1};
Delete { Volume{1}; }
Mesh.MeshSizeMax = 0.05;
