# SPDX-License-Identifier: GPL-2.0
#
# Replays what `top` sent to a terminal. `top` sends only the cells that change, so no part of its
# output holds a whole screen. The result is cell[ROW, COLUMN] and style[ROW, COLUMN], counted from 1.
# With `-v show=ROW`, that row is printed. It reads bytes, so run it with LC_ALL=C.

BEGIN { RS = "\033" }

# Follows one SGR sequence. A style is bold, faint, inverse, or "colour" and a number.
function set_style(codes,    code, count, at) {
	count = split(codes, code, ";")
	for (at = 1; at <= count; at++) {
		if (code[at] == 38) {
			at += 2
			colour = "colour" code[at]
		}
		else if (code[at] == 39) colour = ""
		else if (code[at] == 1) weight = "bold"
		else if (code[at] == 2) weight = "faint"
		else if (code[at] == 22) weight = ""
		else if (code[at] == 7) inverse = "inverse"
		else if (code[at] == 27) inverse = ""
		else if (code[at] == 0) colour = weight = inverse = ""
	}
}

function put(text,    size) {
	for (; text != ""; text = substr(text, 1 + size)) {
		# All that `top` draws outside ASCII is the bars, which take three bytes each.
		size = text ~ /^[ -~]/ ? 1 : 3
		cell[row, column] = substr(text, 1, size)
		style[row, column] = inverse weight colour
		if (row > height) height = row
		if (column > width) width = column
		column++
	}
}

match($0, /^\[[0-9;?]*[a-zA-Z]/) {
	arguments = substr($0, 2, RLENGTH - 2)
	command = substr($0, RLENGTH, 1)
	text = substr($0, RLENGTH + 1)
	if (command == "H") {
		split(arguments, position, ";")
		row = position[1] + 0; column = position[2] + 0
	} else if (command == "J") {
		split("", cell); split("", style)
	} else if (command == "m") {
		set_style(arguments)
	}
	if (command ~ /[Hm]/)
		put(text)
}

END {
	for (column = 1; show && column <= width; column++)
		printf "%s", ((show, column) in cell) ? cell[show, column] : " "
	if (show)
		print ""
}
