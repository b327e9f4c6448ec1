"""What files of versions 1 and 2 need to give the answers that they gave when they were written.

Their draws hold no episodes. `joining` assembles those from the shocks, `running` lets recent ones end, and `fit` puts
both in the place of what the draws would say. No new result passes through here, so leave the rules as they are.
"""
