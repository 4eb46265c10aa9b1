"""The decoder that comes closest to the picture: a small network, run on overlapping tiles.

It is a U-Net of 200,000 weights that corrects `fast`. It also sees the codes, a picture of low
total variation, and the detail of the other colour planes, which share its edges but not its noise.
On a frame with a step it gives way to `fast` where the detail is steeper than any that it was
trained on, and where the frame's noise explains the detail, since it would bring that noise back.

The weights were trained only on generated pictures, and on photographs that scikit-image gives as
CC0 or public domain. tools/train/pictures.py lists them.
"""
