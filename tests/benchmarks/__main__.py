"""Every benchmark beside its baseline, each checking that both give the same answer.

Run, on an idle machine: python -m tests.benchmarks [NAME ...]
"""

import sys

from tests.benchmarks import cluster, files, forecasts, nights, point, posterior, smooth, varying, yields

BENCHMARKS = {
    work.__name__: work
    for work in (
        *(posterior.dirichlet, posterior.farms, posterior.education, posterior.scaling, posterior.gaussian),
        *(point.scls, point.tflr, point.permutations, point.streaming, posterior.cell),
        *(posterior.shell, posterior.likelihoods, posterior.two_predictors, posterior.ballot_boxes),
        *(posterior.first_fit, posterior.invert, cluster.cluster, varying.crops, varying.crops_scaling),
        *(files.wide_text, files.whole_text, yields.one_b_with_yields, yields.crops_with_yields),
        *(smooth.surface, smooth.surface_scaling, nights.election_night, forecasts.forecast),
    )
}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"Choose from: {' '.join(BENCHMARKS)}")
    print("| Work | Ours | Baseline | Result | Target | Met |", "| --- " * 6 + "|", sep="\n")
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
