"""The fast method's second phase: search in rounds until the answer is clear, then weigh it.

footage   what belongs to the video, computed once however many fingerprints it meets
rounds    which searches a pair may get, in which order
case      one pair's best fits so far, and its verdict
"""
