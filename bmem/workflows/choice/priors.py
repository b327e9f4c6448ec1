"""Every belief of the automatic choice. The manual prints this table, and a test holds it to it.

Options are weighed against their rivals, the likeliest of which has a log prior of 0.
"""

LOG_PRIOR = {
    # The scale.
    "own scale": 0.0,
    "logarithm or log odds": -1.5,
    "any rarer scale": -3.0,
    # What moves the series apart from its seasons.
    "damped trend": 0.0,
    "constant drift": -2.0,
    "moving level": -2.0,
    "stationary": -2.0,
    "each ARMA term": -1.0,
    # A season is as likely to be absent, fixed or evolving, and a weekend costs nothing.
    "guessed period": -4.0,
    # The noise. Either would explain away events that an analyst wants listed, so both need strong
    # evidence.
    "volatility": -8.0,
    "heavy tails": -12.0,
    # The calendar. All rules of a family share its prior.
    "any calendar": -3.0,
    "family of rules": -2.0,
    "rule moved off the weekend": -1.6,
    "rule shifted by some days": -2.0,
    "widely kept day": -4.6,
}

# Whole numbers of at least zero are counts if a tenth of them are no larger than this.
SMALL_COUNT = 20
# Values of at least zero may be shares if the largest is within this part of 1 or of 100.
NEAR_THE_WHOLE = 0.2
# So many points are judged, from the end; more if three of the longest season need more.
POINTS = 2000
# A season up to this long has an effect for each of its times, and may evolve.
SHORT_SEASON = 24
# A longer one has at most one harmonic for so many points.
POINTS_FOR_A_HARMONIC = 16
# A recurring event fails to come this often, and its size varies by this share.
EVENT_FAILS = 0.1
EVENT_VARIES = 0.25
# The worst stretch of this length is an event, and says nothing of the noise elsewhere.
WORST_STRETCH = 10
# Gross errors may have one cause, and this share of them then a like size. Heavy tails must beat
# that.
ALIKE = 0.9
