// A disk of radius 0.5.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 0.5};
Mesh.MeshSizeMax = 0.02;
