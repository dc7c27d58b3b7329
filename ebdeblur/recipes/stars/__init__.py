"""Star fields: scene = points + extended light, the PSF being read from the points.

No prior for extended light can hold a point without a ring or a terrace, so the two are modelled apart (Magain,
Courbin and Sohy, "Deconvolution with correct sampling").
"""
