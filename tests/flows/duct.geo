// A square duct of 1 mm by 10 mm, in tets that are long and graded towards the walls.
DefineConstant[ across = 12, along = 5 ];
a = 1e-3;
Point(1) = {0, 0, 0}; Point(2) = {0, a, 0}; Point(3) = {0, a, a}; Point(4) = {0, 0, a};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Transfinite Curve{1:4} = across + 1 Using Bump 0.4; Transfinite Surface{1};
v[] = Extrude{10*a, 0, 0}{Surface{1}; Layers{along};};
Physical Surface("inlet") = {1}; Physical Surface("outlet") = {v[0]}; Physical Surface("walls") = {v[{2:5}]};
Physical Volume("fluid") = {v[1]};
