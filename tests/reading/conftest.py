import pytest

import latentpath as lp


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Reads text or bytes as a file."""
    path = tmp_path_factory.mktemp("reader") / "series.csv"

    def read(text, **options):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return lp.read_series(path, **options)

    return read
