"""The papers' recipes written again without bmem, to tell a fault of ours from a difference in
design.
"""
