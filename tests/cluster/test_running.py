import pytest
from distributed import Client, LocalCluster
from surveys import PANELS, addresses, counts, plain_survey
from threadpoolctl import threadpool_info

from noiseflow import InputError
from noiseflow.cluster.remote import check_workers, tuned

pytestmark = pytest.mark.slow

SAMPLES = counts(0, 8, 30000)


def test_when_no_worker_arrives_the_user_is_told(tmp_path):
    survey = plain_survey(tmp_path, SAMPLES[:2], cluster={"wait": 1})
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as empty,
        pytest.raises(OSError, match="No worker has joined"),
    ):
        survey.run(scheduler=empty.scheduler_address)


def test_workers_that_cannot_see_the_store_are_named(client, tmp_path):
    with pytest.raises(InputError, match=r"Workers cannot read the store.*tcp://127"):
        check_workers(client, str(tmp_path / "not mounted"))


def test_blas_is_capped_on_a_cluster_that_someone_else_started_and_freed_again():
    def threads():
        import scipy.linalg  # noqa: F401

        return {
            library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"
        }

    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "env": {"OPENBLAS_NUM_THREADS": "2"},
    }
    with (
        LocalCluster(n_workers=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.run(lambda: threads() and __import__("threadpoolctl").threadpool_limits(2) and None)
        before = client.run(threads)
        with tuned(client):
            assert [*client.run(threads).values()] == [{1}]
        assert client.run(threads) == before


def test_a_dry_run_writes_nothing_and_foresees_the_results(tmp_path, capsys, quick):
    survey = plain_survey(
        tmp_path,
        SAMPLES,
        panels=PANELS,
        illumination={"body_slowness": 7e-4},
        gathers={"all": {"method": "coherence", "panels": "all"}},
    )
    survey.run(dry_run=True)
    text = capsys.readouterr().out
    assert not (tmp_path / "store").exists()
    survey.run()
    derived = sum(not slot.startswith(("records", "files")) for slot in addresses(survey))
    assert (
        f"8 files to read, {derived + 2} results to make" in text
    )  # and two days' passing spectra
    assert all(word in text for word in ("Time:", "Memory:", "Disk:"))
    survey.run(dry_run=True)
    assert capsys.readouterr().out == "Nothing to do.\n"


def test_the_summary_for_a_notebook_keeps_text_as_text(tmp_path):
    survey = plain_survey(tmp_path, SAMPLES[:1], gathers={"<i>": {"method": "correlation"}})
    assert "gathers/&lt;i&gt;</th>" in survey._repr_html_()
    assert "1 waiting" in survey._repr_html_()
