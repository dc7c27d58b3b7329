import pytest

from ebdeblur.numerics.blas import serial_blas


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """As in a real run. On a busy machine BLAS's waiting threads slow small products tenfold."""
    with serial_blas():
        yield
