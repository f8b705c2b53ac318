# SPDX-License-Identifier: GPL-2.0
#
# Draws the screen that terminal.awk has replayed as SVG. Give awk that file first.

BEGIN {
	CELL = 8.4; LINE = 20; MARGIN = 12
	ink[""] = "#d8dee4"; ink["bold"] = "#ffffff"; ink["faint"] = "#8b949e"; ink["inverse"] = "#14181f"
	ink["colour3"] = "#e3b341"; ink["colour6"] = "#56c8d8"
	split("▁ ▂ ▃ ▄ ▅ ▆ ▇ █", bars, " ")
	for (level in bars)
		level_of[bars[level]] = level
}

function rectangle(x, y, across, down, fill) {
	printf "<rect x=\"%.1f\" y=\"%.1f\" width=\"%.1f\" height=\"%.1f\" fill=\"%s\"/>\n", x, y, across, down, fill
}

# Each word is placed by itself, and bars are shapes, so that the viewer's font cannot move a column.
function draw(row,    column, x, y, fill, level, word) {
	y = MARGIN + row * LINE
	if (style[row, 1] == "inverse")
		rectangle(MARGIN, y - LINE + 1, width * CELL, LINE - 1, ink[""])
	for (column = 1; column <= width; column++) {
		x = MARGIN + (column - 1) * CELL
		fill = ink[style[row, column]]
		if (cell[row, column] in level_of) {
			level = level_of[cell[row, column]]
			rectangle(x, y - 3 - 2 * level, CELL - 1, 2 * level, fill)
		} else if (cell[row, column] ~ /^[!-~]/) {
			for (word = cell[row, column]; cell[row, column + 1] ~ /^[!-~]/; column++)
				word = word cell[row, column + 1]
			gsub(/&/, "\\&amp;", word); gsub(/</, "\\&lt;", word)
			printf "<text x=\"%.1f\" y=\"%d\" fill=\"%s\">%s</text>\n", x, y - 5, fill, word
		}
	}
}

END {
	if (height == 0)
		exit 1
	across = 2 * MARGIN + width * CELL; down = 2 * MARGIN + height * LINE
	printf "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 %d %d\" font-family=\"monospace\" font-size=\"14\">\n", across, down
	rectangle(0, 0, across, down, ink["inverse"])
	for (row = 1; row <= height; row++)
		draw(row)
	print "</svg>"
}
