"""Replay of recorded vehicle trajectories: read a file, find the road, cut a segment, sample it at each step."""
