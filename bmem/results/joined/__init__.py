"""What files of version 2 need to give the events and forecasts that they gave when written.

Their draws hold no episodes. `joining` assembles those from the shocks, `running` lets recent ones
end, and `fit` puts both in the place of what the draws would say. No new result passes through
here, so leave the rules as they are.
"""
