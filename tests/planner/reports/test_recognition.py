"""Platforms, and their headers in other languages and in warehouses."""

import pytest


def with_column(header, *values, seen="Impressions"):
    return f"Date,Campaign,{seen},Clicks,Cost,{header}\n" + "".join(f"2026-05-20,a,900,3,2,{v}\n" for v in values)


@pytest.mark.parametrize(
    ("header", "platform"),
    [
        ("Date,Line item,Impressions,Clicks,Spend", ""),
        ("Time period,Campaign name,Impressions,Clicks,Spend", ""),
        ("Date,Ad set name,Impressions,Clicks,Spend", ""),
        ("Day,Campaign,Impr.,Clicks,Cost", "google-ads"),
        ("Dzień,Kampania,Wyświetlenia,Kliknięcia,Koszt", ""),
        ("Date,Campaign,Impr.,Clicks,Spend", "microsoft"),
        ("TimePeriod,AdGroupName,Impressions,Clicks,Spend", "microsoft"),
        ("Giorno,Nome del gruppo di inserzioni,Impression,Clic sul link,Importo speso (EUR)", "meta"),
        ("Dag,Campagnenaam,Weergaven,Klikken op links,Besteed bedrag (EUR)", "meta"),
        ("Gün,Reklam Seti Adı,Gösterim,Bağlantı Tıklamaları,Harcanan Tutar (TRY)", "meta"),
        ("День,Название кампании,Показы,Клики по ссылке,Сумма затрат (USD)", "meta"),
        ("Ngày,Tên chiến dịch,Lượt hiển thị,Lượt click vào liên kết,Số tiền đã chi tiêu (VND)", "meta"),
        ("วัน,ชื่อแคมเปญ,อิมเพรสชัน,การคลิกลิงก์,จำนวนเงินที่ใช้จ่ายไป (THB)", "meta"),
        ("일,캠페인 이름,노출,클릭(전체),지출 금액 (KRW)", "meta"),
        ("天數,行銷活動名稱,曝光次數,連結點擊次數,花費金額 (TWD)", "meta"),
        ('일별,캠페인,노출수,클릭수,"총비용(VAT포함,원)"', "naver"),
        ("Date,Line Item,Impressions,Clicks,Revenue (USD)", "dv360"),
        ("By Day,Ad group name,Impressions,Clicks (destination),Cost", "tiktok"),
        ("dimensions__stat_time_day,adgroup_id,metrics__impressions,metrics__clicks,metrics__spend", "tiktok"),
        ("day,campaign_id,impressions,clicks,cost_in_local_currency", "linkedin"),
        ("date,id,impressions,taps,local_spend_amount", "apple"),
        ("day,line_item_id,imps,clicks,revenue", "xandr"),
    ],
)
def test_headers(read, header, platform):
    report = read(f"{header}\n2026-05-20,71,900,3,2\n2026-05-21,71,100,4,3\n")
    assert report.totals == {"impressions": 1000, "clicks": 7, "spend": 5}
    assert report.objects["platform"].to_dict() == {"71": platform}
    assert any("Recognized as" in note for note in report.notes) == bool(platform)


def test_signs_of_two_platforms_recognize_neither(read):
    assert read(with_column("Attribution setting", "x", seen="Impr.")).objects["platform"].item() == ""


def test_the_flag_overrides_headers_but_not_rows(read):
    assert read(with_column("x", "", seen="Impr."), platform="Bing").objects["platform"].item() == "microsoft"
    assert list(read(with_column("Platform", "Google", ""), platform="meta").objects.index) == [
        "google-ads / a",
        "meta / a",
    ]


@pytest.mark.parametrize(
    ("header", "values", "platforms"),
    [
        ("Platform", ["Google", "Bing", "google"], ["google-ads", "microsoft"]),
        ("Source", ["facebook_ads", "google / cpc", "Taboola"], ["Taboola", "google-ads", "meta"]),
        ("Channel", ["Facebook", "Instagram", "Audience Network", "TikTok"], ["meta", "tiktok"]),
        ("Platform", ["Acme", "Zenith"], ["Acme", "Zenith"]),
        ("Platform", ["facebook", "instagram", "Desconocido"], ["meta"]),
        ("Network", ["Google search", "Search partners"], ["google-ads"]),
        ("Channel", ["Search", "Display", "YouTube"], [""]),
        ("Platform", ["iOS", "Android"], [""]),
        ("Publisher", ["Google", "Daily Post", "Evening Star"], [""]),
    ],
)
def test_a_column_of_platforms_or_a_breakdown(read, header, values, platforms):
    report = read(with_column(header, *values))
    assert list(report.objects["platform"]) == platforms
    assert list(report.objects.index) == ([f"{key} / a" for key in platforms] if platforms[1:] else ["a"])


def test_unknown_platforms_under_googles_headers(read):
    assert len(read(with_column("Platform", "Acme", "Zenith", seen="Impr.")).objects) == 2


def test_a_column_of_platforms_can_be_named_or_unused(read):
    assert list(read(with_column("Via", "Bing", "p"), columns={"platform": "Via"}).objects["name"]) == [
        "Bing / a",
        "p / a",
    ]
    assert len(read(with_column("Platform", "Bing", "Google"), columns={"platform": ""}).objects) == 1


def test_revenue_on_xandr_is_what_the_advertiser_pays(read):
    report = read("day,line_item_id,imps,clicks,cost,revenue\n2026-05-20,7,900,3,2,2.5\n")
    assert report.totals == {"impressions": 900, "clicks": 3, "spend": 2.5}
