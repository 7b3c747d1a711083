"""Finished designs as functions of their channel, to first order.

Each function takes a design's inputs and its matrices, in double precision, and gives those
matrices again, stage by stage and with gradients. No search runs.
"""
