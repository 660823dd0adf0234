"""The study of `uqflow init` as a whole OpenTURNS script, with no store and no intervals."""

import openturns as ot


def beam(x):
    force, modulus, inertia = x
    return [force * 2.5**3 / (3 * modulus * inertia)]


def main():
    modulus = ot.LogNormalMuSigma(2e11, 1e10).getDistribution()
    inputs = ot.JointDistribution([ot.Gumbel(30, 300), modulus, ot.Uniform(0.9e-6, 1.1e-6)])
    x = ot.LowDiscrepancyExperiment(ot.SobolSequence(), inputs, 256).generate()
    y = ot.PythonFunction(3, 1, beam)(x)
    print(y.computeMean(), y.computeStandardDeviation(), y.computeQuantile([0.05, 0.5, 0.95]))
    print(ot.CorrelationAnalysis(x, y).computePCC())
    basis = ot.OrthogonalProductPolynomialFactory([inputs.getMarginal(i) for i in range(3)])
    (fit := ot.LeastSquaresExpansion(x, y, inputs, basis, 35, "Cholesky")).run()
    print(ot.FunctionalChaosSobolIndices(fit.getResult()))


if __name__ == "__main__":
    main()
