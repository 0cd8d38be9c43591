// The channel and disc of Schaefer and Turek (1996), case 2D-1.
// gmsh -2 cylinder.geo makes cylinder.msh. Add -clscale 0.5 for cells half as large.
length = 2.2; height = 0.41;
cx = 0.2; cy = 0.2; radius = 0.05;

Point(1) = {0, 0, 0};
Point(2) = {length, 0, 0};
Point(3) = {length, height, 0};
Point(4) = {0, height, 0};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};

// Four arcs, so that there are nodes at the front and the back, where the pressure is measured.
Point(5) = {cx, cy, 0};
Point(6) = {cx + radius, cy, 0};
Point(7) = {cx, cy + radius, 0};
Point(8) = {cx - radius, cy, 0};
Point(9) = {cx, cy - radius, 0};
Circle(5) = {6, 5, 7};
Circle(6) = {7, 5, 8};
Circle(7) = {8, 5, 9};
Circle(8) = {9, 5, 6};

Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};

Physical Curve("inlet", 1) = {4};
Physical Curve("outlet", 2) = {2};
Physical Curve("walls", 3) = {1, 3};
Physical Curve("cylinder", 4) = {5:8};
Physical Surface("fluid", 5) = {1};

// Cells grow quickly away from the disc, and then slowly along the channel.
Field[1] = MathEval;
Field[1].F = "0.0015 + 0.13*(Sqrt((x - 0.2)^2 + (y - 0.2)^2) - 0.05)";
Field[2] = MathEval;
Field[2].F = "0.0115 + 0.014*Abs(x - 0.2)";
Field[3] = Min;
Field[3].FieldsList = {1, 2};
Background Field = 3;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
Mesh.Smoothing = 5;
Mesh.MshFileVersion = 4.1;
