"""The learned regulariser, joint colour, and blurs that are estimated."""

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from programs import ROOT, shared
from scenes import blur, cells, eight_bits, gain, micrograph, noisy, photograph, psnr
from scipy import ndimage

WEIGHTS = ROOT / "engine/terms/photographs.prior"
FRAME = np.s_[64:192, 64:192]


def summary(recorrect):
    (result,) = recorrect.last.events("result")
    return result


def soft_photograph(name, mode="L", sigma=1.6, frame=FRAME):
    scene = photograph(name, mode)
    blurred = blur(scene, (sigma, sigma, 0)[: scene.ndim])
    return scene[frame], np.float32(noisy(blurred[frame], 0.01))


def test_a_photograph_gets_the_learned_regulariser_and_its_objective_falls(recorrect):
    truth, data = soft_photograph("starfish")
    plain = recorrect.restore(data, "--regularizer", "tv", model="blur:sigma=1.6")
    result = recorrect.restore(data, "--json", model="blur:sigma=1.6")
    assert summary(recorrect)["regularizer"] == "learned"
    assert psnr(result, truth) > psnr(plain, truth) + 0.5
    objectives = [event["objective"] for event in recorrect.last.events("iteration")]
    assert len(objectives) > 3
    assert objectives == sorted(objectives, reverse=True)
    flags = summary(recorrect)["flags"].split()
    assert np.array_equal(result, recorrect.restore(data, *flags, model="blur:sigma=1.6"))


def test_dense_print_gets_the_learned_regulariser(local):
    page, words = Image.new("L", (160, 160), 240), "the quick brown fox jumps over a lazy dog"
    for line in range(7):
        ImageDraw.Draw(page).text((0, 23 * line), words[3 * line :], 20, ImageFont.load_default(20))
    truth = np.asarray(page) / 255
    data = np.float32(noisy(blur(truth, 1.6), 0.01))
    smooth = local.restore(data, "--regularizer", "tv2", model="blur:sigma=1.6")
    assert gain(local.restore(data, "--json", model="blur:sigma=1.6"), smooth, truth) > 0.5
    assert summary(local)["regularizer"] == "learned"
    assert summary(local)["upper_bound"] == 1


def test_a_jpeg_gets_the_learned_regulariser(local):
    scene = photograph("set12-05")
    data = eight_bits(noisy(blur(scene, 1.5), 0.004))[FRAME]
    Image.fromarray(data).save(local.folder / "in.jpg", quality=85)

    def quality(regularizer):
        flags = ("--json", "--regularizer", regularizer)
        local.restore_file("in.jpg", "out.npy", *flags, model="blur:sigma=1.5")
        return psnr(np.load(local.folder / "out.npy"), scene[FRAME])

    assert quality("tv2") + 0.2 < quality("auto")
    assert summary(local)["regularizer"] == "learned"


@pytest.mark.parametrize("fidelity", ["l1", "huber", "cauchy", "poisson"])
def test_the_learned_regulariser_works_with_every_fidelity(local, fidelity):
    truth, data = soft_photograph("set12-05")
    flags = ("--regularizer", "learned", "--fidelity", fidelity)
    assert gain(local.restore(data, *flags, model="blur:sigma=1.6"), data, truth) > 3


@pytest.mark.parametrize("regularizer", ["tv", "learned"])
def test_joint_channels_leave_less_false_colour(local, regularizer):
    truth, data = soft_photograph("leaves", "RGB")

    def false_colour(channels):
        flags = ("--regularizer", regularizer, "--channels", channels)
        error = local.restore(data, *flags, model="blur:sigma=1.6", photometric="rgb") - truth
        return np.var(error, axis=2).mean()

    assert false_colour("auto") < 0.8 * false_colour("apart")


def test_dyes_stay_apart_even_in_a_colour_file(local):
    dyes = np.stack([blur(cells(96, seed)) for seed in range(3)], axis=2)
    local.restore(eight_bits(noisy(0.1 + dyes, 0.01)), "--json", photometric="rgb")
    assert summary(local)["channels"] == "apart"


def test_a_prior_of_ones_own_is_taken_and_a_damaged_one_refused(recorrect):
    _, data = soft_photograph("set12-05")
    weights, own = WEIGHTS.read_bytes(), ("--regularizer", "learned:file=my.prior")
    (recorrect.folder / "my.prior").write_bytes(weights)
    built_in = recorrect.restore(data, "--regularizer", "learned", "--lambda", "3e-4")
    assert np.array_equal(recorrect.restore(data, *own, "--lambda", "3e-4"), built_in)
    for damaged, cause in (
        (weights[:-9], "damaged or cut short"),
        (weights[:500] + bytes([weights[500] ^ 1]) + weights[501:], "damaged or cut short"),
        (weights[:8] + b"\x02" + weights[9:], "Upgrade recorrect"),
        (b"P5 1 1", "not a trained prior"),
    ):
        (recorrect.folder / "my.prior").write_bytes(damaged)
        assert cause in recorrect.restore_file("in.tif", "out.tif", *own, status=2).err


@pytest.mark.parametrize("sigma", [1, 3])
def test_a_gaussian_blur_is_estimated(recorrect, sigma):
    _, data = soft_photograph("starfish", sigma=sigma, frame=np.s_[12:-12, 12:-12])
    recorrect.restore(data, "--json", "--regularizer=tv", "--lambda=1e-3", model="blur:sigma=auto")
    assert summary(recorrect)["sigma"] == pytest.approx(sigma, rel=0.15)


@pytest.mark.parametrize("sigma", [1, 2])
def test_a_scene_of_large_shapes_is_not_taken_for_more_blurred(local, sigma):
    field = blur(np.random.default_rng(4).normal(size=(800, 800)), 14)
    shapes = (0.2 + 0.6 * (field > 0)).reshape(200, 4, 200, 4).mean(axis=(1, 3))
    data = np.float32(noisy(blur(shapes, sigma), 0.01))
    local.restore(data, "--json", "--regularizer=tv", "--lambda=1e-3", model="blur:sigma=auto")
    assert summary(local)["sigma"] == pytest.approx(sigma, rel=0.1)


@pytest.mark.parametrize(("sigma", "quality"), [(1.3, 92), (2.5, 80)])
def test_the_blur_of_a_jpeg_is_estimated(local, sigma, quality):
    light = blur(photograph("starfish", "RGB") ** 2.2, (sigma, sigma, 0))[12:-12, 12:-12]
    picture = Image.fromarray(eight_bits(noisy(light ** (1 / 2.2), 0.005)))
    picture.save(local.folder / "in.jpg", quality=quality)
    flags = ("--json", "--regularizer=tv", "--lambda=1e-3", "--max-iterations=1")
    local.restore_file("in.jpg", "out.png", *flags, model="blur:sigma=auto,gamma=2.2")
    assert summary(local)["sigma"] == pytest.approx(sigma, rel=0.15)


def test_fine_texture_is_not_taken_for_noise_over_a_blur(local):
    with Image.open(shared("photos/train/path-lossless.png")) as picture:
        picture.convert("L").resize((256, 256)).save(local.folder / "in.jpg", quality=92)
    local.restore_file("in.jpg", "out.png", "--json", "--regularizer=tv", model="blur:sigma=auto")
    assert summary(local)["sigma"] < 0.5


def test_a_hot_pixel_does_not_change_the_estimate(local):
    data = micrograph(200)[1]
    estimates = []
    for level in (data[50, 50], 4095):
        data[50, 50] = level
        local.restore(data, "--json", "--regularizer=tv", "--lambda=1e-4", model="blur:sigma=auto")
        estimates.append(summary(local)["sigma"])
    assert estimates[1] == pytest.approx(estimates[0], rel=0.04)


def test_a_streak_is_estimated(local):
    rising = np.fliplr(np.eye(11)) / 11
    data = noisy(ndimage.convolve(photograph("starfish"), rising)[8:-8, 8:-8], 0.01)
    model = "motion:length=auto,angle=auto"
    local.restore(eight_bits(data), "--json", "--regularizer=tv", model=model)
    assert summary(local)["length"] == pytest.approx(11 * np.sqrt(2), abs=1)
    assert summary(local)["angle"] == pytest.approx(45, abs=3)
    assert summary(local)["warnings"] == []


@pytest.mark.parametrize(("pixels", "length"), [(1, 1), (11, 11 * np.sqrt(2))])
def test_a_jpegs_streak_is_estimated_and_none_is_invented(local, pixels, length):
    streaked = ndimage.convolve(photograph("set12-03"), np.eye(pixels) / pixels)[8:-8, 8:-8]
    Image.fromarray(eight_bits(noisy(streaked, 0.005))).save(local.folder / "in.jpg", quality=80)
    flags = ("--json", "--regularizer=tv", "--lambda=1e-3", "--max-iterations=1")
    local.restore_file("in.jpg", "out.png", *flags, model="motion:length=auto,angle=auto")
    assert summary(local)["length"] == pytest.approx(length, abs=1)


@pytest.mark.parametrize("model", ["blur:sigma=auto", "motion:length=auto,angle=auto"])
def test_a_picture_without_detail_cannot_tell_its_blur(local, model):
    sky = np.linspace(0.4, 0.5, 96) + np.zeros((96, 1))
    local.restore(eight_bits(noisy(sky, 0.01)), "--json", model=model)
    assert "blur_uncertain" in [warning["code"] for warning in summary(local)["warnings"]]
