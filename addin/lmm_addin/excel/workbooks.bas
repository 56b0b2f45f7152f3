' Called as each workbook opens. Excel binds a formula through a link to the add-in's path, which a workbook from a
' colleague has wrong, and one written by a program lacks.
Public Sub LmmOpened(ByVal book As Object)
    Dim isUsed As Boolean, wasSaved As Boolean
    On Error Resume Next ' Opening a workbook must never end in a dialog of ours.
    LmmCatchEscape
    If book Is ThisWorkbook Then Exit Sub
    If LCase$(LmmLinkOf(book)) = LCase$(ThisWorkbook.FullName) Then Exit Sub
    isUsed = LmmIsUsedIn(book) ' After an error it stays False, where an If would go on.
    If Not isUsed Then Exit Sub
    wasSaved = book.Saved
    LmmRelink book
    book.Saved = wasSaved
End Sub

Public Function LmmHasProtectedViews() As Boolean
    On Error Resume Next
    LmmHasProtectedViews = Application.ProtectedViewWindows.Count > 0
End Function

Public Sub LmmRelinkWorkbook()
    On Error GoTo stopped
    LmmCatchEscape
    If ActiveWorkbook Is Nothing Then Exit Sub
    If LmmIsUsedIn(ActiveWorkbook) Then LmmRelink ActiveWorkbook
stopped:
End Sub

Private Function LmmLinkOf(ByVal book As Object) As String
    Dim links As Variant, link As Variant
    links = LmmLinks(book)
    If Not IsArray(links) Then Exit Function
    For Each link In links
        If LCase$(Right$("\" & Replace(link, "/", "\"), Len(ThisWorkbook.Name) + 1)) = LCase$("\" & ThisWorkbook.Name) Then LmmLinkOf = link
    Next link
End Function

Private Function LmmLinks(ByVal book As Object) As Variant
    LmmLinks = book.LinkSources(1)
End Function

' Whether a formula calls one of our functions by its whole name. Text and sheets' names do not count.
Private Function LmmIsOurs(ByVal formula As String) As Boolean
    Dim at As Long, letter As String, word As String, closing As String
    If InStr(1, formula, "LMM_", 1) = 0 Then Exit Function
    For at = 1 To Len(formula)
        letter = UCase$(Mid$(formula, at, 1))
        If Len(closing) > 0 Then
            If letter = closing Then closing = ""
        ElseIf InStr(" !%&()*+,-/:;<=>@[]^{}""'" & vbLf, letter) = 0 Then
            word = word & letter
        Else
            If letter = "(" And InStr(FUNCTION_NAMES, "|" & Replace(word, "_XLUDF.", "") & "|") > 0 Then LmmIsOurs = True
            If letter = """" Or letter = "'" Then closing = letter
            word = ""
        End If
    Next at
End Function

Private Function LmmFormulaCells(ByVal page As Object) As Object
    On Error Resume Next ' It is an error if there are none, or if the sheet is protected.
    Set LmmFormulaCells = page.UsedRange.SpecialCells(-4123)
End Function

' Formulas are read a block at a time, which is quick in a large workbook, and changes nothing in it.
Private Function LmmIsUsedIn(ByVal book As Object) As Boolean
    Dim page As Object, found As Object, block As Object, formulas As Variant, formula As Variant, defined As Object
    LmmIsUsedIn = True
    For Each defined In book.Names
        If LmmIsOurs(defined.RefersTo) Then Exit Function
    Next defined
    For Each page In book.Worksheets
        Set found = LmmFormulaCells(page)
        If Not found Is Nothing Then
            For Each block In found.Areas
                formulas = block.Formula
                If Not IsArray(formulas) Then formulas = Array(formulas)
                For Each formula In formulas
                    If LmmIsOurs(formula) Then Exit Function
                Next formula
            Next block
        End If
    Next page
    LmmIsUsedIn = False
End Function

' Excel's settings are put back whatever happens in between.
Private Sub LmmRelink(ByVal book As Object)
    Dim hadEvents As Boolean, calculation As Long
    On Error Resume Next
    hadEvents = Application.EnableEvents
    calculation = Application.Calculation
    Application.EnableEvents = False ' The workbook's own macros must not take this for an edit.
    Application.Calculation = -4135 ' Manual, or each formula that is entered would recalculate the rest.
    LmmEnterAll book
    Application.Calculation = calculation
    Application.EnableEvents = hadEvents
End Sub

Private Sub LmmEnterAll(ByVal book As Object)
    Dim link As String, page As Object, found As Object, target As Object, defined As Object
    On Error Resume Next ' One formula that cannot be entered must not stop the rest.
    link = LmmLinkOf(book)
    If Len(link) > 0 And LCase$(link) <> LCase$(ThisWorkbook.FullName) Then book.ChangeLink link, ThisWorkbook.FullName, 1
    For Each defined In book.Names
        If LmmIsOurs(defined.RefersTo) Then defined.RefersTo = defined.RefersTo
    Next defined
    For Each page In book.Worksheets
        Set found = LmmFormulaCells(page)
        If Not found Is Nothing And Not page.ProtectContents Then
            For Each target In found
                LmmEnterAgain target
                If Err.Number = ESCAPED Then Exit Sub
            Next target
        End If
    Next page
End Sub

Private Sub LmmEnterAgain(ByVal target As Object)
    If Not LmmIsOurs(target.Formula2) Then Exit Sub
    If Not target.HasArray Then
        target.Formula2 = target.Formula2
    ElseIf target.Address = target.CurrentArray.Cells(1, 1).Address Then
        LmmLetSpill target, target.CurrentArray
    End If
End Sub

' Saving with openpyxl makes a spill an array of fixed size, which would hide new rows. One with no room stays fixed.
Private Sub LmmLetSpill(ByVal corner As Object, ByVal area As Object)
    Dim formula As String
    formula = corner.FormulaArray
    On Error GoTo asItWas
    area.ClearContents
    corner.Formula2 = formula
    If Not IsError(corner.Value2) Then Exit Sub
    If corner.Value2 <> CVErr(2045) Then Exit Sub
asItWas:
    area.FormulaArray = formula
End Sub

Public Sub Auto_Open()
    Dim wasAddin As Boolean
    On Error Resume Next ' The functions work without their descriptions and buttons.
    wasAddin = ThisWorkbook.IsAddin
    ThisWorkbook.IsAddin = False ' MacroOptions refuses a hidden workbook.
    LmmDescribe
    ThisWorkbook.IsAddin = wasAddin
    If wasAddin Then ThisWorkbook.Saved = True
    LmmAddButton "LMM: restart Python", "LmmRestartPython"
    LmmAddButton "LMM: relink workbook", "LmmRelinkWorkbook"
End Sub

Private Sub LmmAddButton(ByVal label As String, ByVal macro As String)
    With Application.CommandBars("Worksheet Menu Bar").Controls.Add(1, , , , True)
        .Caption = label
        .Style = 2
        .OnAction = "'" & ThisWorkbook.Name & "'!" & macro
    End With
End Sub
