import numpy as np

from lmm_core.simulation.markers import simulate_markers


def test_genotypes_are_allele_counts_in_hardy_weinberg_proportions():
    genotypes = simulate_markers(4000, 300).genotypes
    assert genotypes.shape == (4000, 300)
    assert set(np.unique(genotypes)) == {0, 1, 2}
    frequency = genotypes.mean(axis=0) / 2
    heterozygous = (genotypes == 1).mean(axis=0)
    np.testing.assert_allclose(heterozygous, 2 * frequency * (1 - frequency), atol=0.035)


def test_linkage_is_strong_within_a_block_and_absent_between_blocks():
    markers = simulate_markers(1000, 600)
    correlation = np.abs(np.corrcoef(markers.genotypes.T))
    same = markers.blocks[:, None] == markers.blocks
    near, far = (np.diag(correlation, lag)[np.diag(same, lag)].mean() for lag in (1, 10))
    assert near > 0.8 > far > 0.2
    assert correlation[~same].max() < 0.17
    twins = 600 - np.unique(markers.genotypes, axis=1).shape[1]
    assert 5 < twins < 60


def test_siblings_share_half_their_genome():
    genotypes = simulate_markers(600, 3000, families=np.arange(600) // 2).genotypes
    standard = (genotypes - genotypes.mean(axis=0)) / genotypes.std(axis=0)
    relation = np.mean(standard[:-1] * standard[1:], axis=1)
    np.testing.assert_allclose([relation[::2].mean(), relation[1::2].mean()], [0.5, 0], atol=0.03)


def test_the_map_runs_along_the_chromosomes_and_no_block_spans_two():
    markers = simulate_markers(10, 2000)
    assert markers.map.sort_values(["chromosome", "position"]).index.is_monotonic_increasing
    assert markers.map.groupby(markers.blocks)["chromosome"].nunique().max() == 1
    assert markers.map["chromosome"].nunique() == 19
