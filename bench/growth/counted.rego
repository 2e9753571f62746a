package counted

allow if {
	count(data.people) > 0
	input.team in data.people[input.user].teams
}
