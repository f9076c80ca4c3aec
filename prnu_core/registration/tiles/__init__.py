"""The tile search, which proposes a warp for each frame and fingerprint.

Within a small tile, any stabilizer's warp is nearly a shift. So each tile is correlated once, for
all shifts, and a candidate warp costs one look-up per tile instead of one FFT of the frame.

    propose    the entry point, which runs the steps below
    settings   how far one round looks, and with how much effort
    sphere     the projection in which a turn of the phone is a shift
    layout     how a frame is cut into tiles
    surfaces   the correlation of each tile with the fingerprint
    plan       what depends on the frame alone: seed regions, tile order, Kalman gains
    particles  seeds from the regions, grown over the frame
    course     a second entry point, which searches several faint frames together
    kernels    the two hot loops in torch; `cpu_kernels` and `gpu_kernels` fuse them

Nothing here has to be calibrated. A proposal only tells `evidence` where to look.
"""
