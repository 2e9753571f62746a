package built_patterns

matching contains rule.id if {
	some rule in data.rules
	regex.match(concat("", ["^", replace(rule.resource, "*", ".*"), "$"]), input.name)
}
