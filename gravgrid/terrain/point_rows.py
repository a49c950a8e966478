"""Scattered points are the rows of one array. These are its columns."""

PLACE = slice(0, 3)  # x, y and z, on the ellipsoid
# The warp's lift and its reach, and the fractional row and column on the point's DEM.
HEIGHT, LIFT, REACH, ROW, COLUMN, FIELDS = range(3, 9)
STANCE = slice(HEIGHT, REACH + 1)
