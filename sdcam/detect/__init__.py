"""Finds meteors, satellites, lightning and animals in a stream of frames.

1. Each frame is reduced to cells of 4×4 pixels. Each cell is compared with its own recent mean and
   variance, which absorb twinkling and hot pixels. Hum bars at any angle, banding and flicker are
   first predicted from cells some way off, and taken out.
2. Cells that stand four deviations clear of those around them form blobs. Cloud and a video's key
   frames move the surroundings too.
3. Blobs that advance in step form a track. It becomes an event when chance is too unlikely to have
   lined them up, judged by how many such blobs this scene has, and where. What stays in one place,
   such as a clock, never counts, and nor does what comes on as gradually as cloud.
4. A point that crosses only two or three cells counts once it has gone, if its steps were steady.
5. The running means are searched in the same way for points that move slowly, such as satellites.

The sensitivity moves the limits of steps 2 and 3.
"""
