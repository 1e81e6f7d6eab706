"""Does letting B vary predict left-out rows worse than one B does?"""

from bayescoda.posterior.criticism.fitted import Finding, Fitted


def check(fitted: Fitted) -> Finding | None:
    return None
