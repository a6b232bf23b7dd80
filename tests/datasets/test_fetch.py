import hashlib
import itertools
import os
import stat
import threading
import weakref
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import joblib
import numpy as np
import pooch
import pytest
from numpy.testing import assert_array_equal

from sklearn_hetero._utils.validation import _machine_bytes
from sklearn_hetero.datasets import _download, _fetch, fetch_sleep_edf, read_sleep_edf

FOLDER = "physionet-sleep-data"
PSG, HYPNOGRAM = "SC4001E0-PSG.edf", "SC4001EC-Hypnogram.edf"


@pytest.fixture(autouse=True)
def _own_settings(monkeypatch, tmp_path):
    """Hide the user's MNE settings, and leave no way to reach PhysioNet."""
    for name in ("HOME", "USERPROFILE", "_MNE_FAKE_HOME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    for name in ("PHYSIONET_SLEEP_PATH", "MNE_DATA"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("mne.datasets.sleep_physionet.age.BASE_URL", "no-address")


@pytest.fixture
def write_night(write_psg, write_hypnogram):
    def write(night="SC4001E", folder=FOLDER, **options):
        return (
            write_psg(f"{folder}/{night}0-PSG.edf", **options),
            write_hypnogram(name=f"{folder}/{night}C-Hypnogram.edf"),
        )

    return write


@pytest.fixture
def home(write_night, tmp_path):
    """Subject 0's two nights and subject 13's only one, of 2, 5 and 9 epochs."""
    for night, seconds in [("SC4001E", 60), ("SC4002E", 180), ("SC4131E", 300)]:
        write_night(night, seconds=seconds)
    return tmp_path


def test_nights_follow_each_other_with_their_subject_and_record(home):
    cohort = fetch_sleep_edf([13, 0, 13], data_home=home, stages="aasm", channels="EOG")
    assert cohort.subject.tolist() == [13] * 9 + [0] * 7
    assert cohort.record.tolist() == ["SC4131"] * 9 + ["SC4001"] * 2 + ["SC4002"] * 5
    files = sorted((home / FOLDER).glob("SC4002*"))
    last = read_sleep_edf(*files, stages="aasm", channels="EOG")
    for key in ("data", "target", "onset"):
        assert_array_equal(cohort[key][-5:], last[key])
    for key in ("target_names", "sfreq", "channels"):
        assert cohort[key] == last[key]


def test_all_means_78_subjects_and_153_nights():
    chosen = _fetch._choose_nights("all", (1, 2))
    assert len(chosen) == 153
    assert len({subject for subject, _ in chosen}) == 78
    assert list(chosen[26, 1]) == ["SC4261F0-PSG.edf", "SC4261FM-Hypnogram.edf"]
    assert len(_fetch._choose_nights("all", 1)) == 76


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *[({"subjects": [0, s]}, f"no subject {s}") for s in (39, 68, 69, 78, 79, 83)],
        ({"subjects": 13, "nights": 2}, "no night 2 of subject 13"),
        ({"subjects": [36], "nights": [1]}, "no night 1 of subject 36"),
        ({"subjects": [52], "nights": [1]}, "no night 1 of subject 52"),
        ({"subjects": []}, "subjects is empty"),
        ({"subjects": "SC4001"}, "subjects"),
        ({"subjects": [0.5]}, "subjects"),
        ({"subjects": range(10**12)}, "subjects lists more than"),
        ({"nights": itertools.repeat(1)}, "nights lists more than"),
        ({"channels": itertools.repeat("EOG")}, "channels lists more than"),
        ({"nights": 0}, "nights"),
        ({"stages": "rk"}, "stages"),
        ({"transform": "welch"}, "transform"),
        ({"download_if_missing": "no"}, "download_if_missing"),
        ({"base_url": 1}, "base_url"),
        ({"timeout": 0}, "timeout"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_requests_are_refused_before_any_download(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        fetch_sleep_edf(**{"subjects": 0} | options)
    assert not (tmp_path / "mne_data").exists()


def test_order_of_data_homes(write_night, tmp_path, monkeypatch):
    for i, folder in enumerate(["mne_data", "general", "sleep", "argument"]):
        write_night(folder=f"{folder}/{FOLDER}", seconds=120 + 30 * (i + 1))
    before = set(tmp_path.rglob("*"))

    def n_epochs(**options):
        return len(fetch_sleep_edf(0, nights=1, **options).data)

    assert n_epochs() == 4
    monkeypatch.setenv("MNE_DATA", str(tmp_path / "general"))
    assert n_epochs() == 5
    monkeypatch.setenv("PHYSIONET_SLEEP_PATH", str(tmp_path / "sleep"))
    assert n_epochs() == 6
    environment = dict(os.environ)
    assert n_epochs(data_home="~/argument") == 7
    assert os.environ == environment
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("folder", [FOLDER, "sleep-cassette", "."])
def test_files_are_found_by_seven_characters(
    write_night, tmp_path, check_night, folder
):
    _, hypnogram = write_night("SC4261F", folder)
    check_night(fetch_sleep_edf(26, nights=1, data_home=tmp_path))
    hypnogram.with_name("SC4261FA-Hypnogram.edf").touch()
    with pytest.raises(ValueError, match="several files"):
        fetch_sleep_edf(26, nights=1, data_home=tmp_path)


def test_transform_sees_one_raw_night_at_a_time(home):
    seen = []

    def first_samples(signals):
        assert all(earlier() is None for earlier in seen)
        seen.append(weakref.ref(signals))
        return signals[:, :, 0]

    cohort = fetch_sleep_edf([0, 13], data_home=home, transform=first_samples)
    raw = fetch_sleep_edf([0, 13], data_home=home)
    assert len(seen) == 3
    assert_array_equal(cohort.data, raw.data[:, :, 0])
    with pytest.raises(ValueError, match=r"one row per epoch.*SC4001"):
        fetch_sleep_edf(0, data_home=home, transform=lambda signals: signals[1:])


def test_nights_may_differ_in_channels_but_not_in_rate(home, write_night):
    write_night("SC4002E", order=(1, 2))
    with pytest.warns(UserWarning, match="SC4002.*Fpz-Cz.*left empty"):
        cohort = fetch_sleep_edf(0, data_home=home, missing_channels="nan")
    assert_array_equal(np.isnan(cohort.data[:, 0, 0]), cohort.record == "SC4002")
    write_night("SC4002E", rates=(50, 50, 50))
    with pytest.raises(ValueError, match=r"SC4001.*100 Hz.*SC4002.*50 Hz"):
        fetch_sleep_edf(0, data_home=home, transform=lambda signals: signals[:, 0, :5])


def test_progress_counts_nights_and_can_be_silenced(home, capsys):
    fetch_sleep_edf([0, 13], data_home=home)
    assert "3/3" in capsys.readouterr().err
    fetch_sleep_edf([0, 13], data_home=home, progress=False)
    assert capsys.readouterr() == ("", "")


def test_dask_workers_give_the_same_cohort(home, on_dask):
    def with_process_id(signals):
        return np.column_stack([signals[:, :, 0], [os.getpid()] * len(signals)])

    options = {"data_home": home, "transform": with_process_id}
    local = fetch_sleep_edf([0, 13], **options)
    with on_dask():
        remote = fetch_sleep_edf([0, 13], n_jobs=-1, **options)
    assert os.getpid() not in remote.data[:, -1]
    assert_array_equal(remote.data[:, :-1], local.data[:, :-1])
    assert_array_equal(remote.record, local.record)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("progress", [False, True])
def test_the_multiprocessing_backend_gives_the_same_cohort(home, progress):
    with joblib.parallel_config(backend="multiprocessing"):
        cohort = fetch_sleep_edf(0, data_home=home, n_jobs=10**6, progress=progress)
    assert_array_equal(cohort.data, fetch_sleep_edf(0, data_home=home).data)


def test_a_cohort_beyond_the_machine_is_refused_after_one_night(
    home, monkeypatch, request
):
    small_machine = {"SC_PAGE_SIZE": 4096, "SC_PHYS_PAGES": 50}
    monkeypatch.setattr(os, "sysconf", small_machine.get, raising=False)
    _machine_bytes.cache_clear()
    request.addfinalizer(_machine_bytes.cache_clear)
    with pytest.raises(ValueError, match=r"3 nights like the first 1 .*transform"):
        fetch_sleep_edf([0, 13], data_home=home)


class Mirror(BaseHTTPRequestHandler):
    """Serves `server.files`, with the fault that `server.fault` names."""

    def do_GET(self):
        server = self.server
        server.requests.append(self.path)
        body = server.files.get(self.path.lstrip("/"))
        if body is None:  # fails once another download is under way
            server.stalled.wait(30)
            self.send_error(404)
            return
        if server.fault == "silence":
            server.finished.wait()
            return
        self.send_response(404 if server.fault == "404" else 200)
        if server.fault == "endless":
            self.end_headers()
            with suppress(OSError):
                while not server.finished.is_set():
                    self.wfile.write(bytes(2**20))
            return
        if server.fault != "cut off unannounced":
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if server.fault != "404":
            faulty = body[::-1] if server.fault == "checksum" else body[:2000]
            self.wfile.write(faulty if server.fault else body)
        if server.fault == "stall":
            server.stalled.set()
            server.finished.wait()

    def log_message(self, *args):
        pass


@pytest.fixture
def mirror(write_night, monkeypatch):
    """A server on loopback, whose generated night has the expected checksums."""
    files = {path.name: path.read_bytes() for path in write_night(folder="mirror")}
    checksums = {name: hashlib.sha1(body).hexdigest() for name, body in files.items()}
    monkeypatch.setattr(_fetch, "list_nights", lambda: {(0, 1): checksums})
    with ThreadingHTTPServer(("127.0.0.1", 0), Mirror) as server:
        server.files, server.requests, server.fault = files, [], None
        server.finished, server.stalled = threading.Event(), threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}/"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.finished.set()
        server.shutdown()


def test_only_what_is_lacking_is_downloaded(mirror, tmp_path, check_night):
    options = {"data_home": tmp_path / "new", "base_url": mirror.url}
    check_night(fetch_sleep_edf(0, **options))
    (tmp_path / "new" / FOLDER / HYPNOGRAM).unlink()
    check_night(fetch_sleep_edf(0, **options))
    assert mirror.requests == [f"/{PSG}", f"/{HYPNOGRAM}", f"/{HYPNOGRAM}"]


def test_downloading_can_be_forbidden(mirror):
    with pytest.raises(FileNotFoundError, match=rf"{PSG} is not in .*{FOLDER}"):
        fetch_sleep_edf(0, base_url=mirror.url, download_if_missing=False)
    assert not mirror.requests


@pytest.mark.parametrize(
    "fault", ["silence", "stall", "404", "cut off", "cut off unannounced", "checksum"]
)
def test_a_failed_download_leaves_nothing(mirror, tmp_path, check_night, fault):
    mirror.fault = fault
    with pytest.raises(
        OSError, match=rf"download {PSG}.*by hand.*put it in .*{FOLDER}"
    ):
        fetch_sleep_edf(0, base_url=mirror.url, timeout=0.2)
    assert not list((tmp_path / "mne_data" / FOLDER).iterdir())
    mirror.fault = None
    check_night(fetch_sleep_edf(0, base_url=mirror.url))


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_a_failure_leaves_nothing_of_another_download(
    mirror, tmp_path, monkeypatch, backend
):
    absent = {"SC4002E0-PSG.edf": "0", "SC4002EC-Hypnogram.edf": "0"}
    nights = _fetch.list_nights() | {(0, 2): absent}
    monkeypatch.setattr(_fetch, "list_nights", lambda: nights)
    mirror.fault = "stall"
    with joblib.parallel_config(backend), pytest.raises(OSError, match="SC4002"):
        fetch_sleep_edf(0, base_url=mirror.url, n_jobs=2)
    assert mirror.stalled.is_set()
    assert not list((tmp_path / "mne_data" / FOLDER).iterdir())


def test_only_its_own_unfinished_files_are_removed(tmp_path):
    own, other = (_download.Store(tmp_path, True, None, 1) for _ in range(2))
    (tmp_path / FOLDER).mkdir()
    for store in (own, other):
        (tmp_path / FOLDER / f".{PSG}.{store.token}").touch()
    own.remove_unfinished()
    assert [p.suffix for p in (tmp_path / FOLDER).iterdir()] == [f".{other.token}"]


def test_an_endless_download_is_broken_off(mirror):
    mirror.fault = "endless"
    with pytest.raises(OSError, match=r"sent more than [\d,]+ bytes"):
        fetch_sleep_edf(0, base_url=mirror.url)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
@pytest.mark.parametrize(("umask", "mode"), [(0o002, 0o664), (0o027, 0o640)])
def test_a_download_is_quiet_and_follows_the_umask(
    mirror, tmp_path, capfd, caplog, monkeypatch, umask, mode
):
    monkeypatch.setattr(pooch.get_logger(), "handlers", [caplog.handler])
    before = os.umask(umask)
    try:
        fetch_sleep_edf(0, base_url=mirror.url, progress=False)
    finally:
        os.umask(before)
    files = (tmp_path / "mne_data" / FOLDER).iterdir()
    assert [stat.S_IMODE(path.stat().st_mode) for path in files] == [mode, mode]
    assert capfd.readouterr() == ("", "")
    assert not caplog.records


def test_half_a_file_left_by_another_program_is_not_trusted(home):
    psg = home / FOLDER / PSG
    psg.write_bytes(psg.read_bytes()[:20000])
    with pytest.raises(ValueError, match=f"{PSG} is truncated"):
        fetch_sleep_edf(0, data_home=home)
