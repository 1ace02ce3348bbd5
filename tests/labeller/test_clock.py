import numpy as np
import pytest

from tests.labeller.links import LATENCY, arrivals, fitted


@pytest.mark.parametrize(("burst", "limit"), [(0.016, 0.002), (0.5, 0.006)])
def test_skewed_clocks_stay_aligned_and_even(burst, limit):
    worst = []
    for seed, (rate, ppm) in enumerate([(2000, 50), (200, -80)]):
        true = np.arange(400 * rate) / (rate * (1 + ppm * 1e-6))
        stored, live, lost = fitted(rate, np.arange(len(true)) % 256, arrivals(true, burst, seed), modulus=256)
        assert lost == 0
        for times in (stored, live):
            assert np.abs(np.diff(times) * rate - 1).max() < 0.25
        worst.append(np.interp(np.arange(60, 399), true, stored - true))
    assert np.abs(worst[0] - worst[1]).max() < limit


@pytest.mark.parametrize("rate", [250, 2000])
@pytest.mark.parametrize("missing", [1, 100, 255, 256, 257, 512, 1000, 1800])
def test_losses_under_a_one_byte_counter_are_exact(rate, missing):
    index = np.delete(np.arange(25 * rate), np.arange(missing) + 8 * rate + 3)
    stored, live, lost = fitted(rate, index % 256, arrivals(index / rate, 0.016), modulus=256)
    assert lost == missing
    assert np.abs(stored - index / rate - LATENCY).max() < 0.003
    assert np.abs(live - index / rate)[rate:].max() < 0.008


@pytest.mark.parametrize("length", [0.05, 0.5, 0.9])
def test_a_dropout_without_a_counter_is_a_gap_of_its_length(length):
    index = np.delete(np.arange(4000), np.arange(round(length * 200)) + 1500)
    stored, _, lost = fitted(200, np.arange(len(index)), arrivals(index / 200, 0.0103), counted=False)
    assert lost == round(length * 200)
    assert np.abs(stored - index / 200).max() < 0.004


def test_a_stall_is_no_loss():
    true = np.arange(40_000) / 2000
    arrival = arrivals(true, 0.016)
    arrival = np.maximum.accumulate(np.where((arrival > 8) & (arrival < 8.7), 8.7 + (arrival - 8) / 10, arrival))
    stored, _, lost = fitted(2000, np.arange(len(true)) % 256, arrival, modulus=256)
    assert lost == 0
    assert np.abs(stored - true).max() < 0.003


def test_a_stall_at_the_very_end_leaves_no_gap():
    true = np.arange(2000) / 200
    arrival = arrivals(true, 0.016) + 0.4 * (true > 9.9)
    stored, _, lost = fitted(200, np.arange(2000) % 256, arrival, modulus=256)
    assert lost == 0
    assert np.abs(stored - true).max() < 0.004


@pytest.mark.parametrize("wild", [3.0, -3.0])
def test_a_wild_stamp_is_ignored_and_a_lasting_step_is_not(wild):
    true = np.arange(6000) / 200 + 0.3 * (np.arange(6000) >= 4000)
    arrival = arrivals(true, 0.016)
    arrival[arrival == arrival[1500]] += wild
    stored, _, lost = fitted(200, np.arange(6000), arrival)
    assert lost == 0
    assert np.abs(stored - true).max() < 0.004


@pytest.mark.parametrize("modulus", [256, 65536, None])
def test_a_reboot_starts_a_new_segment(modulus):
    true = np.concatenate([np.arange(2100), np.arange(2000) + 2431.4]) / 200
    counter = np.concatenate([np.arange(2100), np.arange(2000)]) % (modulus or 1 << 62)
    stored, live, lost = fitted(200, counter, arrivals(true, 0.016), modulus=modulus)
    assert abs(lost - 331) <= 1
    assert np.abs(stored - true).max() < 0.004
    assert np.diff(live).min() > 0


@pytest.mark.parametrize("share", [0.98, 1.02])
def test_an_oscillator_that_is_two_percent_off(share):
    true = np.arange(12_000) / (200 * share)
    stored, _, lost = fitted(200, np.arange(len(true)), arrivals(true, 0.0103), counted=False)
    assert lost == 0
    assert np.abs(stored - true).max() < 0.005
