@export()
@description('Joins the lines of a file of queries/, which therefore can hold no comment.')
func oneLine(query string) string => join(map(split(trim(query), '\n'), line => trim(line)), ' ')
