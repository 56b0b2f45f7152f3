' Every worksheet function comes through here.
Private Function LmmCall(ByVal functionName As String, given As Variant) As Variant
    Dim contents() As Variant, origins As String, position As Long, area As Object
    On Error GoTo failed
    LmmCatchEscape
    If LmmIsInWizard() Then Err.Raise REFUSED, , "Not calculated while the function wizard is open. If this stays, press Ctrl+Alt+F9."
    ReDim contents(0 To UBound(given) + 1)
    For position = 0 To UBound(given)
        If position > 0 Then origins = origins & ORIGINS_BAR
        If TypeName(given(position)) = "Range" Then
            Set area = LmmUsedPart(given(position))
            contents(position) = area.Value2 ' Value would cut a currency cell to four decimals.
            If LmmIsPending(area, contents(position)) Then
                LmmCall = CVErr(2042) ' Excel calls again once the cells are calculated.
                Exit Function
            End If
            origins = origins & area.Worksheet.Name & "!" & area.Cells(1, 1).Address(False, False)
        Else
            contents(position) = given(position)
        End If
    Next position
    contents(UBound(contents)) = ORIGINS_MARK & origins
    LmmCall = LmmWithErrors(LmmPython(functionName, contents))
    Exit Function
failed:
    If Err.Number = REFUSED Then
        LmmCall = Array(CVErr(2015), Left$("#LMM: " & Err.Description, 255))
    ElseIf Err.Number = ESCAPED Then
        LmmCall = Array(CVErr(2015), "#LMM: Stopped with Esc. Press Ctrl+Alt+F9 to calculate again.")
    Else
        LmmCall = Array(CVErr(2015), "#LMM: Python did not answer. Run lmm doctor. " & Left$(Err.Description, 200))
    End If
End Function

' Esc then raises an error. Otherwise it opens VBA's own box, whose End button drops our hook on Excel's events.
Private Sub LmmCatchEscape()
    On Error Resume Next
    Application.EnableCancelKey = 2
End Sub

' The wizard calculates on each key, and disables this button while it is open.
Private Function LmmIsInWizard() As Boolean
    On Error Resume Next
    LmmIsInWizard = Not Application.CommandBars("Standard").Controls(1).Enabled
End Function

' A whole column has a million rows. Only those in use are read.
Private Function LmmUsedPart(whole As Variant) As Object
    Dim used As Object, rowCount As Long, columnCount As Long
    If whole.Areas.Count > 1 Then Err.Raise REFUSED, , "A range has several areas. Give one rectangle."
    If whole.Worksheet.Parent.Date1904 Then Err.Raise REFUSED, , "Dates count from 1904 here. Switch that off in Excel's advanced options."
    Set used = whole.Worksheet.UsedRange
    rowCount = LmmWithin(used.Row + used.Rows.Count - whole.Row, whole.Rows.Count)
    columnCount = LmmWithin(used.Column + used.Columns.Count - whole.Column, whole.Columns.Count)
    If CDbl(rowCount) * columnCount > MAX_CELLS Then Err.Raise REFUSED, , "A range has too many cells in use. Select just the data."
    Set LmmUsedPart = whole.Resize(rowCount, columnCount)
End Function

Private Function LmmWithin(ByVal wanted As Long, ByVal most As Long) As Long
    LmmWithin = wanted
    If wanted > most Then LmmWithin = most
    If wanted < 1 Then LmmWithin = 1
End Function

' Excel may call a function before its inputs are calculated. Such a cell has a formula and reads as empty.
Private Function LmmIsPending(area As Object, contents As Variant) As Boolean
    Dim formulas As Variant, down As Long, across As Long
    On Error GoTo hidden ' A protected sheet may hide its formulas. Its cells are then taken as they are.
    If Not IsNull(area.HasFormula) Then
        If Not area.HasFormula Then Exit Function
    End If
    If Not IsArray(contents) Then
        LmmIsPending = IsEmpty(contents)
        Exit Function
    End If
    formulas = area.Formula
    For down = LBound(contents, 1) To UBound(contents, 1)
        For across = LBound(contents, 2) To UBound(contents, 2)
            If IsEmpty(contents(down, across)) Then
                If Len(formulas(down, across)) > 0 Then
                    LmmIsPending = True
                    Exit Function
                End If
            End If
        Next across
    Next down
hidden:
End Function

' xlwings returns one cell as a value and one row as a list, so a result has up to two dimensions.
Private Function LmmWithErrors(ByVal result As Variant) As Variant
    Dim down As Long, across As Long
    If Not IsArray(result) Then
        result = LmmCell(result)
    ElseIf LmmHasColumns(result) Then
        For down = LBound(result, 1) To UBound(result, 1)
            For across = LBound(result, 2) To UBound(result, 2)
                result(down, across) = LmmCell(result(down, across))
            Next across
        Next down
    Else
        For across = LBound(result) To UBound(result)
            result(across) = LmmCell(result(across))
        Next across
    End If
    LmmWithErrors = result
End Function

Private Function LmmHasColumns(result As Variant) As Boolean
    On Error GoTo flat
    LmmHasColumns = UBound(result, 2) >= LBound(result, 2)
flat:
End Function

Private Function LmmGiven(Optional argument As Variant) As Variant
    If IsMissing(argument) Then
        LmmGiven = Empty
    ElseIf TypeName(argument) = "Range" Then
        Set LmmGiven = argument
    Else
        LmmGiven = argument
    End If
End Function
