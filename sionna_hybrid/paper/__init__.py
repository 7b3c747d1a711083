"""The experiments of Jin, Zheng, Chen and Xiao (arXiv 2003.11972)."""
