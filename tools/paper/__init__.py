"""The experiments of Lyu & Wang's paper, rerun with sdcam."""
