import csv
import io

from openpyxl import load_workbook
from openpyxl.utils.escape import unescape


def test_users_text_cannot_become_a_formula(live):
    host = live.host
    network = host.network('source,target\n=1+1,a\n=1+1,b\n-5,c\n"Zo\u00eb, ""Z""",d\n')
    allocation = host.allocate(network, host.campaign("@SUM(1);=2", max_seeds=3, costs=0.25))
    reply = host.send("GET", f"/v1/allocations/{allocation['id']}/seeds.csv")
    assert reply.headers["Content-Type"] == "text/csv; charset=utf-8"
    assert reply.content.startswith(b"\xef\xbb\xbf")
    assert '"\'@SUM(1);=2"' in reply.text
    rows = list(csv.DictReader(io.StringIO(reply.content.decode("utf-8-sig"))))
    assert {row["user"] for row in rows} == {"'=1+1", "-5", 'Zo\u00eb, "Z"'}
    assert [(row["rank"], row["cost"]) for row in rows] == [("1", "0.25"), ("2", "0.25"), ("3", "0.25")]


def test_the_workbook_keeps_ids_as_text(live):
    host, ids = live.host, ["007", "1234567890123456789", "=1+1", "1e5", "a_x000D_b"]
    network = host.network("source,target\n" + "".join(f'"{user}",fan{n}\n' for n, user in enumerate(ids)))
    allocation = host.allocate(network, host.campaign("Bell\a", max_seeds=5, costs=0.25))
    reply = host.send("GET", f"/v1/allocations/{allocation['id']}/seeds.xlsx")
    header, *rows = load_workbook(io.BytesIO(reply.content)).active.rows
    assert [cell.value for cell in header] == ["campaign_id", "campaign", "rank", "user", "cost", "marginal_revenue"]
    assert {(unescape(row[3].value), row[3].data_type) for row in rows} == {(user, "s") for user in ids}
    assert {(row[1].value, row[4].value) for row in rows} == {("Bell\ufffd", 0.25)}
