// A 2 x 1 channel at z = 3, of triangles and clockwise quads, with overlapping, interior and numbered groups.
Point(1) = {0, 0, 3, 0.4}; Point(2) = {1, 0, 3, 0.4}; Point(3) = {2, 0, 3, 0.4};
Point(4) = {2, 1, 3, 0.4}; Point(5) = {1, 1, 3, 0.4}; Point(6) = {0, 1, 3, 0.4};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5};
Line(5) = {5, 6}; Line(6) = {6, 1}; Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {7, -4, -3, -2}; Plane Surface(2) = {2};
Transfinite Curve{1:7} = 4; Transfinite Surface{2}; Recombine Surface{2};
Physical Curve("entrée gauche", 1) = {6};
Physical Curve("walls", 2) = {1, 2, 4, 5};
Physical Curve("floor", 3) = {1, 2};
Physical Curve("middle", 4) = {7};
Physical Curve(15) = {3};
Physical Surface("fluid", 1) = {1, 2};
Physical Surface("left half", 2) = {1};
Mesh.FirstNodeTag = 1000;
