import pandas as pd
import pytest
import synthetic

import nigjax as nj


@pytest.fixture
def read(tmp_path):
    def read(content, name="quotes.csv", **options):
        text = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return nj.read_chain(tmp_path / name, **options)

    return read


@pytest.fixture(scope="module")
def clean():
    return nj.read_chain(synthetic.plain())
