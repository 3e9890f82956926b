"""The playground's filters against the library's, and its controls."""

import numpy as np
import pytest

import latentpath as lp

FILTER = """([model, y]) => {
    const result = Filters.exact(model, Float64Array.from(y, value => value ?? NaN));
    return result && {loglik: result.loglik, mean: [...result.mean], sd: [...result.sd]};
}"""


@pytest.fixture
def play(tab, address):
    tab.goto(f"{address}book/playground.html")
    return tab


def part(play, name):
    return play.locator(f"[data-part={name}]")


def on_the_screen(play):
    """The model and series that it shows, and its exact log-likelihood for them."""
    play.evaluate("new Promise(requestAnimationFrame)")
    model, y = play.evaluate("[playground.state.model, [...playground.state.y]]")
    shown = float(part(play, "exact-shown").get_attribute("data-value"))
    return lp.models.StochasticVolatility(**model), np.array(y, float), shown


@pytest.mark.parametrize(
    ("phi", "sigma"), [(0.97, 0.2), (0.0, 0.05), (0.0, 0.6), (0.99, 0.05), (0.99, 0.6), (0.6, 0.1)]
)
def test_the_exact_filter_is_the_librarys(play, phi, sigma):
    model = lp.models.StochasticVolatility(mu=0.3, phi=phi, sigma=sigma)
    y = on_the_screen(play)[1]
    y[600], y[100:120], y[300:305] = -15, np.nan, 0
    result = play.evaluate(FILTER, [model.params, y.tolist()])
    assert result["loglik"] == pytest.approx(lp.rqi.loglik(model, y, tolerance=1e-8), abs=1e-6)
    states = lp.rqi.smooth(model, y, tolerance=1e-8)
    assert result["mean"] == pytest.approx(states.filtered_mean.to_numpy(), abs=1e-6)
    assert result["sd"] == pytest.approx(states.filtered_sd.to_numpy(), abs=1e-6)


def test_the_particle_filters_likelihood_is_unbiased(play):
    ratios = np.exp(
        play.evaluate("""() => {
        const model = playground.state.model, y = playground.state.y.slice(0, 100);
        const exact = Filters.exact(model, y).loglik;
        const gap = (_, seed) => Filters.bootstrap(model, y, 50, seed).loglik - exact;
        return Array.from({length: 2000}, gap);
    }""")
    )
    error = ratios.std() / np.sqrt(len(ratios))
    assert abs(ratios.mean() - 1) < 4 * error < 0.1


def test_a_dragged_crash_and_the_sliders_reach_both_filters(play):
    _, calm, _ = on_the_screen(play)
    part(play, "returns").scroll_into_view_if_needed()
    box = part(play, "returns").bounding_box()
    play.mouse.move(box["x"] + box["width"] / 3, box["y"] + 50)
    play.mouse.down()
    play.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] + 20)
    play.mouse.up()
    for name in ("phi", "sigma"):
        part(play, name).press("ArrowLeft")
    model, y, shown = on_the_screen(play)
    assert (model.phi, model.sigma, y[y != calm].tolist()) == (0.96, 0.19, [-15])
    assert shown == pytest.approx(lp.rqi.loglik(model, y), abs=2e-6)
    gaps = []
    for key in ("Home", "End"):
        part(play, "particles").press(key)
        on_the_screen(play)
        gaps.append(float(part(play, "gap-shown").inner_text().replace("−", "-")))
    assert gaps[0] < gaps[1] < 0


def test_the_sliders_match_the_figure_after_back(play, address):
    for name in ("phi", "sigma", "crash"):
        part(play, name).press("Home")
    play.goto(f"{address}book/glossary.html")
    play.go_back()
    model, y, _ = on_the_screen(play)
    phi, sigma, crash = (float(part(play, n).input_value()) for n in ("phi", "sigma", "crash"))
    assert (phi, sigma) == (model.phi, model.sigma)
    assert crash == pytest.approx(y[600], abs=0.051)


RETURNS = [0.5, -1.25, 0.3, 2.0, -0.7, 0.1, -0.2, 1.1, -0.4, 0.9, -1.5]
DAYS = [f"2024-01-{day + 10}" for day in range(len(RETURNS))]


def paste(play, text, kind="returns"):
    part(play, "pasted").fill(text)
    part(play, "kind").select_option(kind)
    part(play, "read").click()
    return part(play, "about").inner_text()


def test_a_pasted_series_is_read_rightly_and_sent_nowhere(play):
    play.wait_for_load_state("networkidle")
    requests = []
    play.on("request", lambda request: requests.append(request.url))
    dated = [f"{day},{value}" for day, value in zip(DAYS, RETURNS, strict=True)]
    for text in (
        "\n".join(map(str, RETURNS)),
        "\n\n".join(map(str, RETURNS)),
        ", ".join(map(str, RETURNS)),
        "Rendite\r\n" + "\r\n".join(str(value).replace(".", ",") for value in RETURNS),
        "\n".join(["date,return", *dated[::-1]]),
    ):
        assert paste(play, text).startswith("Read 11 returns")
        assert on_the_screen(play)[1].tolist() == RETURNS
    prices = 50 * np.exp(np.cumsum([0, *RETURNS]) / 100)
    about = paste(play, "\n".join(map(str, [*prices, "NA", 51])), "prices")
    assert about.startswith("Read 11 returns") and "2 as gaps" in about
    model, y, shown = on_the_screen(play)
    assert y[:-2] == pytest.approx(RETURNS)
    assert shown == pytest.approx(lp.rqi.loglik(model, y), abs=2e-6)
    assert [url for url in requests if not url.endswith("/_static/icon.svg")] == []


def test_a_doubtful_series_is_refused(play):
    before = on_the_screen(play)[1]
    for text, kind, message in [
        ("\n".join(f"1,{100 + n}" for n in range(20)), "prices", "thousands"),
        ("\n".join(f"{n},{n % 3}" for n in range(20)), "returns", "one column"),
        ("1\n<img src=x>\n" * 10, "returns", "“<img src=x>” is not"),
        ("1 2 3 " * 10, "returns", "If they are prices"),
        ("1 -2 " * 10, "prices", "above zero"),
        ("\n".join(f"{day} -1" for day in [*DAYS, DAYS[3]]), "returns", "out of order"),
        ("1e200 -1 " * 10, "returns", "too large"),
        ("0 " * 20, "returns", "never vary"),
        ("", "returns", "gives 0 returns"),
    ]:
        assert message in paste(play, text, kind)
    assert on_the_screen(play)[1].tolist() == before.tolist()
