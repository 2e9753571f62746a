package join

ids := [item.id | some item in input.items]

shared := count({item.host | some item in input.items; replace(item.host, "h", "p") in ids})
