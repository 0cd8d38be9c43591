// A channel with a plate along its middle. The plate is in `walls`, and is also a group of its own.
h = 0.25;
Point(1) = {0, 0, 0, h}; Point(2) = {3, 0, 0, h}; Point(3) = {3, 1, 0, h}; Point(4) = {0, 1, 0, h};
Point(5) = {1, 0.5, 0, h}; Point(6) = {2, 0.5, 0, h};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1}; Line(5) = {5, 6};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Curve{5} In Surface{1};
Physical Curve("in", 1) = {4}; Physical Curve("out", 2) = {2};
Physical Curve("walls", 3) = {1, 3, 5}; Physical Curve("plate", 4) = {5};
Physical Surface("fluid", 5) = {1};
