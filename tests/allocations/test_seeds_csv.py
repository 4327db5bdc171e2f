import csv
import io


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
