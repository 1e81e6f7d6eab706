"""Does letting B vary predict left-out rows worse than one B does?"""

from bayescoda.core.notes import Note
from bayescoda.posterior.criticism.fitted import Finding, FittedRows


def check(fitted: FittedRows) -> Finding:
    """Say so if it clearly does."""
    from bayescoda.model.varying.approximating import loss_by_varying  # its imports would slow other fits

    loss = loss_by_varying(fitted.problem.to_sample)
    if loss is None:
        return Finding()
    varying, fixed = ("B", "one B") if fitted.design.layout.has_x else ("the mean", "the plain mean")
    text = (
        f"Where {varying} varies, left-out rows are predicted about {loss:.0%} worse than by {fixed}. The "
        "effects seem to follow noise, so none is called clear. Leave out vary_by, covariates and smooth, or "
        "compare the two with bc.cross_validate."
    )
    return Finding([Note("overfitted", text)])
