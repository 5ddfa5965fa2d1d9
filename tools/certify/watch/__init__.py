"""`certify --watch`: a drill around a program that has no adapter, graded from the wire alone."""
