"""Every lesson and command pays for what `import qrwidgets` loads."""

import subprocess
import sys


def test_a_first_fit_and_explorer_leave_the_costly_parts_of_scipy_unloaded():
    """Write `import scipy` and `scipy.optimize.brentq`: scipy then loads the subpackage on first use."""
    code = (
        "import sys, qrwidgets as qr; qr.explore(qr.datasets.load('challenger'));"
        "print([m for m in ('stats', 'optimize', 'interpolate', 'ndimage') if f'scipy.{m}' in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"
